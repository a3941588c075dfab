//! CommonMark as HTML that is safe to put on a page.

use askama::Template;
use pulldown_cmark::{Event, HeadingLevel, Options, Parser, Tag, TagEnd, html};
use url::{ParseError, Url};

#[derive(Template)]
#[template(
    ext = "html",
    source = r#"<div class="markdown">{{ self.0|safe }}</div>"#
)]
pub struct Markdown(String);

impl Markdown {
    /// HTML in the text is shown as text. An image becomes a link, since pages load nothing from outside.
    pub fn new(text: &str) -> Self {
        let events = Parser::new_ext(text, Options::ENABLE_TABLES).map(|event| match event {
            Event::Html(text) | Event::InlineHtml(text) => Event::Text(text),
            Event::Start(tag) => Event::Start(safe_start(tag)),
            Event::End(tag) => Event::End(safe_end(tag)),
            other => other,
        });

        let mut markup = String::new();
        html::push_html(&mut markup, events);
        Self(markup)
    }
}

fn safe_start(tag: Tag<'_>) -> Tag<'_> {
    match tag {
        Tag::Link {
            link_type,
            dest_url,
            title,
            id,
        }
        | Tag::Image {
            link_type,
            dest_url,
            title,
            id,
        } => {
            let dest_url = if is_harmless(&dest_url) {
                dest_url
            } else {
                "#".into()
            };
            Tag::Link {
                link_type,
                dest_url,
                title,
                id,
            }
        }
        Tag::Heading { level, .. } => Tag::Heading {
            level: below_title(level),
            id: None,
            classes: Vec::new(),
            attrs: Vec::new(),
        },
        Tag::HtmlBlock => Tag::Paragraph,
        // Alignment would be a style attribute, which the content policy forbids.
        Tag::Table(_) => Tag::Table(Vec::new()),
        other => other,
    }
}

fn safe_end(tag: TagEnd) -> TagEnd {
    match tag {
        TagEnd::Image => TagEnd::Link,
        TagEnd::Heading(level) => TagEnd::Heading(below_title(level)),
        TagEnd::HtmlBlock => TagEnd::Paragraph,
        other => other,
    }
}

/// A page has one first-level heading, its own.
fn below_title(level: HeadingLevel) -> HeadingLevel {
    level.max(HeadingLevel::H2)
}

fn is_harmless(address: &str) -> bool {
    match Url::parse(address) {
        Ok(url) => ["http", "https", "mailto"].contains(&url.scheme()),
        Err(error) => error == ParseError::RelativeUrlWithoutBase,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn emphasis_is_rendered() {
        assert_eq!(
            Markdown::new("**Fast**").0,
            "<p><strong>Fast</strong></p>\n"
        );
    }

    #[test]
    fn a_link_cannot_run_a_script() {
        for address in [
            "javascript:x",
            "JaVaScRiPt:x",
            "java&#9;script:x",
            "data:text/html,x",
        ] {
            assert!(
                Markdown::new(&format!("[a]({address})"))
                    .0
                    .contains(r##"href="#""##),
                "{address}"
            );
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_text_brings_its_own_elements(
            text in crate::mutated("<script>a</script>\n\n![b](c) <img src=d>\n\n<div>\n<script>"),
        ) {
            let markup = Markdown::new(&text).0;
            prop_assert!(["<script", "<img", "<div"].iter().all(|tag| !markup.contains(tag)));
        }
    }
}
