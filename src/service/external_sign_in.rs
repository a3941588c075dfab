//! Signing in a person whom the identity provider has vouched for.

use super::Service;
use super::crud::save_built;
use super::sign_in::add;
use super::sign_up::{new_user, user_with};
use crate::domain::draft::Patch;
use crate::domain::group::{Group, GroupType};
use crate::domain::sign_up::{ExternalIdentity, SignUp, SignUpRules};
use crate::domain::user::{User, UserDraft, UserState};
use crate::domain::{Actor, Error, Id, Result, Role, Secret};
use crate::odata::Filter;
use crate::store::{Principal, SignInMethod, Tx, Write};

impl Service {
    pub async fn sign_in_as_staff(&self, person: &ExternalIdentity, role: Role) -> Result<Secret> {
        // An address that nobody has verified could put another's name into the audit trail.
        let name = person.email.as_ref().unwrap_or(&person.id).clone();
        self.start(Principal::Staff(name, role), SignInMethod::Credentials)
            .await
    }

    pub async fn sign_in_as_developer(&self, person: ExternalIdentity) -> Result<Secret> {
        let rules = self.sign_up.clone();
        let name = person.email.as_ref().unwrap_or(&person.id);
        let actor = Actor::of_staff(name, Role::Reader);

        let job = move |write: &mut Write<'_>| {
            let before = account_of(write, &person)?;
            let mut user = match &before {
                Some(known) => known.clone(),
                None => register(write, &person, &rules)?,
            };
            if user.state == UserState::Blocked {
                return Err(Error::Forbidden("Your account is blocked."));
            }

            user.external_id = Some(person.id.clone());
            follow_external_groups(write, &mut user, &person)?;
            if before.as_ref() != Some(&user) {
                save_built(write, before.as_ref(), user.clone())?;
            }
            add(write, Principal::User(user.id), SignInMethod::Credentials)
        };
        self.write(&actor, job).await
    }
}

/// The user that this person is linked to, or may be.
fn account_of(tx: &mut Tx, person: &ExternalIdentity) -> Result<Option<User>> {
    // A filter ignores letter case, and a subject does not.
    for user in tx.all::<User>(&Filter::eq("externalId", person.id.as_str()))? {
        if user.external_id.as_ref() == Some(&person.id) {
            return Ok(Some(user.entity));
        }
    }

    let user = user_with(tx, verified_email(person)?)?;
    if user.as_ref().is_some_and(|user| user.external_id.is_some()) {
        return Err(Error::Forbidden(
            "The account with your address belongs to another identity. Ask an admin.",
        ));
    }
    Ok(user)
}

fn verified_email(person: &ExternalIdentity) -> Result<&str> {
    person.email.as_deref().ok_or(Error::Forbidden(
        "Your identity provider has not verified your email address.",
    ))
}

fn register(write: &mut Write<'_>, person: &ExternalIdentity, rules: &SignUpRules) -> Result<User> {
    let email = verified_email(person)?;
    let now = write.now;
    let registrations = write.take_registrations(email, now)?;

    let is_invited = registrations
        .iter()
        .any(|registration| registration.is_invitation);
    let is_welcome = match rules.mode {
        SignUp::Off => false,
        SignUp::Invite => is_invited,
        SignUp::Open => is_invited || rules.allows_domain_of(email),
    };
    if !is_welcome {
        return Err(Error::Forbidden(
            "You have no account here. Ask an admin for one.",
        ));
    }

    let name = |given: &Option<String>, default: &str| {
        Patch::Set(
            given
                .as_deref()
                .unwrap_or(default)
                .chars()
                .take(100)
                .collect(),
        )
    };
    let draft = UserDraft {
        first_name: name(&person.first_name, email),
        last_name: name(&person.last_name, "-"),
        email: Patch::Set(email.to_owned()),
        ..UserDraft::default()
    };
    let mut user = new_user(write, Id::generate(), draft, &registrations)?;
    if person.last_name.is_none() {
        user.last_name.clear();
    }
    Ok(user)
}

fn follow_external_groups(tx: &mut Tx, user: &mut User, person: &ExternalIdentity) -> Result<()> {
    for group in tx.all::<Group>(&Filter::eq("type", GroupType::External.as_str()))? {
        let is_claimed = group
            .external_id
            .as_ref()
            .is_some_and(|name| person.groups.contains(name));

        if !is_claimed {
            user.groups.retain(|own| *own != group.id);
        } else if !user.groups.contains(&group.id) {
            user.groups.push(group.entity.id);
        }
    }
    Ok(())
}
