//! The words of each mail. A text is a line `Subject: ...`, an empty line and a body, with `{{placeholders}}`.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, anyhow, bail};

use crate::domain::mail::{Mail, MailKind};
use crate::input;

const PLACEHOLDERS: [&str; 10] = [
    "title",
    "link",
    "subscription",
    "product",
    "owner",
    "comment",
    "expires",
    "slot",
    "percent",
    "renews",
];

#[derive(Clone)]
pub struct Letter {
    pub to: String,
    pub subject: String,
    pub body: String,
}

struct Text {
    subject: String,
    body: String,
}

pub struct Texts {
    title: String,
    overrides: HashMap<MailKind, Text>,
}

fn built_in(kind: MailKind) -> (&'static str, &'static str) {
    match kind {
        MailKind::Confirmation => (
            "Confirm your address for {{title}}",
            include_str!("texts/confirmation.txt"),
        ),
        MailKind::Reset => ("Get back into {{title}}", include_str!("texts/reset.txt")),
        MailKind::Invitation => (
            "You are invited to {{title}}",
            include_str!("texts/invitation.txt"),
        ),
        MailKind::Request => (
            "{{owner}} asks for {{product}}",
            include_str!("texts/request.txt"),
        ),
        MailKind::Approved => (
            "Your request for {{product}} is approved",
            include_str!("texts/approved.txt"),
        ),
        MailKind::Rejected => (
            "Your request for {{product}} was declined",
            include_str!("texts/rejected.txt"),
        ),
        MailKind::Expiring => (
            "Your subscription to {{product}} expires soon",
            include_str!("texts/expiring.txt"),
        ),
        MailKind::KeyReplaced => (
            "A key for {{product}} was replaced",
            include_str!("texts/key-replaced.txt"),
        ),
        MailKind::Quota => (
            "You have used {{percent}}% of your quota for {{product}}",
            include_str!("texts/quota.txt"),
        ),
    }
}

impl Texts {
    /// Blocks. Each `.txt` file in `directory` replaces the text of the kind that it is named after.
    pub fn load(title: &str, directory: Option<&Path>) -> anyhow::Result<Self> {
        let mut overrides = HashMap::new();

        if let Some(directory) = directory {
            let unreadable = || format!("cannot read {} (--mail-texts)", directory.display());
            for entry in directory.read_dir().with_context(unreadable)? {
                let path = entry.with_context(unreadable)?.path();
                if path.extension().is_some_and(|extension| extension == "txt") {
                    let (kind, text) = read(&path)
                        .with_context(|| format!("cannot use the mail text {}", path.display()))?;
                    overrides.insert(kind, text);
                }
            }
        }
        Ok(Self {
            title: title.to_owned(),
            overrides,
        })
    }

    pub fn letter(&self, mail: &Mail, link: &str) -> Letter {
        let (subject, body) = match self.overrides.get(&mail.kind) {
            Some(text) => (text.subject.as_str(), text.body.as_str()),
            None => built_in(mail.kind),
        };

        // A name with a line break in it must not pass for a line of ours.
        let value_of = |name: &str| {
            let value = match name {
                "title" => &self.title,
                "link" => link,
                _ => mail.values.get(name).map_or("", String::as_str),
            };
            value.replace(
                |c: char| c.is_control() || ['\u{2028}', '\u{2029}'].contains(&c),
                " ",
            )
        };
        Letter {
            to: mail.to.clone(),
            subject: fill(subject, value_of),
            body: fill(body, value_of),
        }
    }
}

fn read(path: &Path) -> anyhow::Result<(MailKind, Text)> {
    let name = path.file_stem().unwrap_or_default().to_string_lossy();
    let kind = name
        .parse()
        .map_err(|reason| anyhow!("its name {reason}"))?;
    let text = input::text(&std::fs::read(path)?)?
        .replace("\r\n", "\n")
        .replace('\r', "\n");

    let parts = text
        .trim_start()
        .strip_prefix("Subject:")
        .and_then(|rest| rest.split_once('\n'));
    let (subject, body) =
        parts.context("it must start with a line 'Subject: ...', and have a body after that")?;

    for (name, _) in text
        .split("{{")
        .skip(1)
        .filter_map(|rest| rest.split_once("}}"))
    {
        if !PLACEHOLDERS.contains(&name.trim()) {
            bail!(
                "'{name}' is not a placeholder; they are {}",
                PLACEHOLDERS.join(", ")
            );
        }
    }
    Ok((
        kind,
        Text {
            subject: subject.trim().into(),
            body: body.trim_start_matches('\n').into(),
        },
    ))
}

/// What is put in is not looked at again.
fn fill(mut text: &str, value_of: impl Fn(&str) -> String) -> String {
    let mut filled = String::new();

    while let Some((before, rest)) = text.split_once("{{")
        && let Some((name, after)) = rest.split_once("}}")
    {
        filled.push_str(before);
        filled.push_str(&value_of(name.trim()));
        text = after;
    }
    filled + text
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::Secret;

    #[test]
    fn a_name_stays_text_on_its_own_line() {
        let mut mail = Mail::new(MailKind::Request, "a@example.com", Secret::default());
        mail.values
            .insert("owner".into(), "{{link}}\r\nBcc: x".into());
        mail.values.insert("product".into(), "Gold".into());

        let letter = Texts::load("Acme", None).unwrap().letter(&mail, "secret");

        assert_eq!(letter.subject, "{{link}}  Bcc: x asks for Gold");
    }
}
