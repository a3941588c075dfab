//! Signing up, invitations and forgotten passwords. Each proves an address by a link in a mail.
//!
//! What a stranger asks for gets the same answer whether or not the address is known.

use std::net::IpAddr;
use std::time::Duration;

use super::crud::{joinable, save_built};

use super::passwords::{ATTEMPT_WINDOW, network_of};
use super::sign_in::{LINK_LIFETIME, SPENT, add, check_new_password};
use super::{Managed, Service};
use crate::clock;
use crate::domain::change::Action;
use crate::domain::draft::{Bounds, Edit, Patch};
use crate::domain::group::{Group, group_ids};
use crate::domain::mail::{Mail, MailKind};
use crate::domain::sign_up::{InvitationDraft, Registration, SignUp, SignUpRules};
use crate::domain::time::DAY;
use crate::domain::user::{User, UserDraft, UserState, is_email};
use crate::domain::{Actor, Error, Id, Kind, Result, Secret, fold};
use crate::odata::Filter;
use crate::store::{Principal, SignInMethod, Tx, Write};

const INVITATION_LIFETIME: Duration = DAY.saturating_mul(7);
const MAILS_PER_EMAIL: i64 = 3;
const MAILS_PER_NETWORK: i64 = 20;

impl Service {
    pub fn sign_up_rules(&self) -> &SignUpRules {
        &self.sign_up
    }

    /// Whoever has an account already is sent a way back into it.
    pub async fn start_sign_up(
        &self,
        email: &str,
        next_page: String,
        address: Option<IpAddr>,
    ) -> Result<()> {
        if self.sign_up.mode != SignUp::Open {
            return Err(Error::Forbidden("Signing up is not open."));
        }
        let email = checked_email(email)?;
        if !self.sign_up.allows_domain_of(&email) {
            let domains = self.sign_up.domains.join(", ");
            return Err(Error::field(
                "email",
                format!("Use an address at {domains}."),
            ));
        }
        self.count_mail(&email, address).await?;

        let job = move |write: &mut Write<'_>| {
            if let Some(user) = user_with(write, &email)? {
                return queue_reset(write, &user);
            }

            let registration = Registration {
                email,
                is_invitation: false,
                groups: Vec::new(),
                next_page,
            };
            let link = Secret::random_hex::<32>()?;
            let now = write.now;
            write.add_registration(&link, &registration, now + LINK_LIFETIME)?;
            write.queue_mail(
                &Mail::new(MailKind::Confirmation, &registration.email, link),
                now,
            )
        };
        self.store.write(&Actor::system(), job).await?;
        self.mail_queued.notify_one();
        Ok(())
    }

    pub async fn start_reset(&self, email: &str, address: Option<IpAddr>) -> Result<()> {
        if !self.sign_up.sends_mail {
            return Err(Error::Forbidden(
                "This portal sends no mail. Ask an admin for a sign-in link.",
            ));
        }
        let email = checked_email(email)?;
        self.count_mail(&email, address).await?;

        // The answer does not wait for this, or its time would tell whether there was anything to write.
        let service = self.clone();
        tokio::spawn(async move {
            let job = move |write: &mut Write<'_>| match user_with(write, &email)? {
                Some(user) => queue_reset(write, &user),
                None => Ok(()),
            };
            match service.store.write(&Actor::system(), job).await {
                Ok(()) => service.mail_queued.notify_one(),
                Err(error) => tracing::error!(%error, "cannot queue the mail for a password reset"),
            }
        });
        Ok(())
    }

    /// Returns the secret of the link, which is also mailed if there is mail. It replaces the address's earlier links.
    pub async fn invite(&self, actor: &Actor, draft: InvitationDraft) -> Result<Secret> {
        actor.require_admin()?;
        if self.sign_up.mode == SignUp::Off {
            return Err(Error::Conflict(
                "Invitations need --sign-up invite or --sign-up open.".into(),
            ));
        }
        let email = checked_email(draft.email.value().map_or("", String::as_str))?;
        let groups = group_ids(draft.group_ids.value().cloned().unwrap_or_default())
            .map_err(|reason| Error::invalid("groupIds", reason))?;
        let sends_mail = self.sign_up.sends_mail;

        let job = move |write: &mut Write<'_>| {
            if let Some(user) = user_with(write, &email)? {
                return Err(Error::field(
                    "email",
                    format!("The user '{}' already has this email.", user.id),
                ));
            }

            let mut registration = Registration {
                email,
                is_invitation: true,
                groups: Vec::new(),
                next_page: String::new(),
            };
            for group in &groups {
                registration
                    .groups
                    .push(joinable(write, "groupIds", group)?.to_string());
            }

            let link = Secret::random_hex::<32>()?;
            let now = write.now;
            write.take_registrations(&registration.email, now)?;
            write.add_registration(&link, &registration, now + INVITATION_LIFETIME)?;
            if sends_mail {
                write.queue_mail(
                    &Mail::new(MailKind::Invitation, &registration.email, link.clone()),
                    now,
                )?;
            }

            let reason = format!("{} was invited", registration.email);
            write.note_read(
                Kind::Catalogue,
                "/invitations".into(),
                Action::SignInLinkIssued,
                Some(&reason),
            )?;
            Ok(link)
        };
        self.store.write(actor, job).await
    }

    /// It does not use the link up.
    pub async fn registration(&self, link: &Secret) -> Result<Registration> {
        let link = link.clone();
        let found = self
            .store
            .look_up(move |tx: &mut Tx| tx.registration(&link, clock::now()))
            .await?;

        let is_allowed = |registration: &Registration| match self.sign_up.mode {
            SignUp::Off => false,
            SignUp::Invite => registration.is_invitation,
            SignUp::Open => true,
        };
        found
            .filter(is_allowed)
            .ok_or_else(|| Error::rejected(SPENT))
    }

    /// Makes the user from the names and the password in `given`. Returns their sign-in.
    pub async fn finish_sign_up(&self, link: Secret, given: UserDraft) -> Result<Secret> {
        let email = self.registration(&link).await?.email;
        let password = given.password.value().cloned().unwrap_or_default();
        check_new_password(&password)?;

        let draft = UserDraft {
            first_name: given.first_name,
            last_name: given.last_name,
            email: Patch::Set(email.clone()),
            password: Patch::Set(self.hash_password(password).await?),
            ..UserDraft::default()
        };
        let id = Id::generate();
        let actor = Actor::of_user(&id, Vec::new());

        let job = move |write: &mut Write<'_>| {
            let now = write.now;
            if write.registration(&link, now)?.is_none() {
                return Err(Error::rejected(SPENT));
            }

            let registrations = write.take_registrations(&email, now)?;
            let user = new_user(write, id, draft, &registrations)?;
            let user = save_built(write, None, user)?.entity;
            add(write, Principal::User(user.id), SignInMethod::Credentials)
        };
        self.write(&actor, job).await
    }

    async fn count_mail(&self, email: &str, address: Option<IpAddr>) -> Result<()> {
        let per_email = self
            .store
            .keyed_digest(&[b"mail to", fold(email).as_bytes()]);
        let per_network = self
            .store
            .keyed_digest(&[b"mail for", network_of(address).as_bytes()]);

        let count = move |tx: &mut Tx| {
            let now = clock::now();
            let mut add = |counter| tx.count_attempts(counter, 1, now, now + ATTEMPT_WINDOW);
            Ok(add(&per_network)? <= MAILS_PER_NETWORK && add(&per_email)? <= MAILS_PER_EMAIL)
        };
        if !self.store.write_unlogged(count).await? {
            return Err(Error::Throttled);
        }
        Ok(())
    }
}

/// The user joins the groups of their invitations, as far as those still exist.
pub(super) fn new_user(
    write: &mut Write<'_>,
    id: Id,
    mut draft: UserDraft,
    registrations: &[Registration],
) -> Result<User> {
    let mut groups = Vec::new();
    for group in registrations
        .iter()
        .flat_map(|registration| &registration.groups)
    {
        if write.find::<Group>(&Id::unchecked(group))?.is_some() {
            groups.push(group.clone());
        }
    }
    draft.group_ids = Patch::Set(groups);

    let edit = Edit {
        now: write.now,
        is_new: true,
        bounds: Bounds::Current,
    };
    User::build(write, id, None, draft, edit)
}

pub(super) fn user_with(tx: &mut Tx, email: &str) -> Result<Option<User>> {
    Ok(tx
        .first::<User>(&Filter::eq("email", email))?
        .map(|stored| stored.entity))
}

/// Someone who signs in through the identity provider must not get a way round it.
fn queue_reset(write: &mut Write<'_>, user: &User) -> Result<()> {
    if user.state == UserState::Blocked || user.external_id.is_some() {
        return Ok(());
    }

    let link = add(
        write,
        Principal::User(user.id.clone()),
        SignInMethod::UnusedLink,
    )?;
    let now = write.now;
    write.queue_mail(&Mail::new(MailKind::Reset, &user.email, link), now)
}

/// A second `@` or a quote could make the mail go to another domain than the one that was checked.
/// Beyond ASCII, two mailboxes can fold to one address.
fn checked_email(text: &str) -> Result<String> {
    let email = text.trim();
    let is_plain = email.is_ascii()
        && email.matches('@').count() == 1
        && !email.contains(|c| r#""<>(),;:\%!"#.contains(c));

    if !is_email(email) || !is_plain || email.chars().count() > 254 {
        return Err(Error::invalid(
            "email",
            "must be an address such as ada@example.com",
        ));
    }
    Ok(email.to_owned())
}
