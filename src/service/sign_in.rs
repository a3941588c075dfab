//! Signing in to the portal. A sign-in is a random secret whose digest is a row, so it works on
//! every node, and what it stands for is looked up afresh on each request.

use std::net::IpAddr;
use std::time::Duration;

use super::Service;
use super::auth::actor_of;
use super::crud::save_built;
use super::passwords::WRONG_PASSWORD;
use crate::clock;
use crate::domain::change::Action;
use crate::domain::secret::hex;
use crate::domain::time::HOUR;
use crate::domain::user::{User, UserState};
use crate::domain::{Actor, Error, Id, Result, Role, Secret, fold};
use crate::odata::Filter;
use crate::store::{Principal, SignIn, SignInMethod, Tx, Write};

pub const SIGN_IN_LIFETIME: Duration = HOUR.saturating_mul(12);
pub(super) const LINK_LIFETIME: Duration = HOUR;
const MIN_PASSWORD_CHARS: usize = 8;

pub(super) const SPENT: &str = "This link has been used or has expired. Ask for a new one.";
const SIGNED_OUT: Error = Error::Unauthenticated("Your sign-in has ended.");

pub struct CurrentUser {
    pub actor: Actor,
    /// The name that the page's header shows.
    pub display_name: String,
    /// A link is how someone with no password, or a forgotten one, gets to set it.
    pub came_by_link: bool,
}

impl Service {
    pub async fn sign_in_with_token(&self, token: Secret) -> Result<Secret> {
        // A developer's token must not become a sign-in that can make more tokens.
        if self.token_owner(token.clone()).await?.role == Role::Developer {
            return Err(Error::Unauthenticated(
                "Developers sign in with their email and password, or with a link.",
            ));
        }
        self.start(Principal::Token(token.digest()), SignInMethod::Credentials)
            .await
    }

    /// An unknown email gets the same answer as a wrong password, after the same work.
    pub async fn sign_in_with_password(
        &self,
        email: String,
        password: Secret,
        address: Option<IpAddr>,
    ) -> Result<Secret> {
        let email = fold(email.trim()).replace('\0', " ");
        let filter = Filter::eq("email", email.as_str());
        let user = self
            .store
            .read(move |tx: &mut Tx| tx.first::<User>(&filter))
            .await?
            .map(|stored| stored.entity);
        // A password would let someone in whom the identity provider has since removed.
        let user =
            user.filter(|user| user.state == UserState::Active && user.external_id.is_none());
        self.check_password(&email, address, user.as_ref(), password)
            .await?;

        let user = user.ok_or(WRONG_PASSWORD)?;
        // The user is read again under the lock, so that a block or a new password during the check
        // still counts.
        let job = move |write: &mut Write<'_>| {
            let is_unchanged = write.find::<User>(&user.id)?.is_some_and(|now| {
                now.state == UserState::Active && now.password_hash == user.password_hash
            });
            if is_unchanged {
                add(write, Principal::User(user.id), SignInMethod::Credentials)
            } else {
                Err(WRONG_PASSWORD)
            }
        };
        self.store.write(&Actor::system(), job).await
    }

    /// The secret of a link that signs this user in, once.
    pub async fn sign_in_link(&self, actor: &Actor, user: Id) -> Result<Secret> {
        actor.require_admin()?;
        let job = move |write: &mut Write<'_>| {
            let user = write.get::<User>(&user)?.entity;
            if user.state == UserState::Blocked {
                return Err(Error::Conflict("A blocked user cannot sign in.".into()));
            }
            write.note(&user, Action::SignInLinkIssued, Default::default())?;
            add(write, Principal::User(user.id), SignInMethod::UnusedLink)
        };
        self.store.write(actor, job).await
    }

    /// The same for the holder of a token.
    pub async fn token_sign_in_link(&self, token: &Secret) -> Result<Secret> {
        self.start(Principal::Token(token.digest()), SignInMethod::UnusedLink)
            .await
    }

    pub async fn sign_in_with_link(&self, link: Secret) -> Result<Secret> {
        let job = move |write: &mut Write<'_>| match write.sign_in(&link.digest(), clock::now())? {
            Some(unused)
                if unused.method == SignInMethod::UnusedLink
                    && write.remove_sign_in(&link.digest())? =>
            {
                add(write, unused.principal, SignInMethod::Link)
            }
            _ => Err(Error::Unauthenticated(SPENT)),
        };
        self.store.write(&Actor::system(), job).await
    }

    pub(super) async fn start(&self, principal: Principal, method: SignInMethod) -> Result<Secret> {
        self.store
            .write_unlogged(move |tx: &mut Tx| add(tx, principal, method))
            .await
    }

    pub async fn current_user(&self, sign_in: &Secret) -> Result<CurrentUser> {
        let secret = sign_in.digest();
        let admin_token = self.admin_token.digest();
        self.store
            .look_up(move |tx: &mut Tx| {
                let found = tx
                    .sign_in(&secret, clock::now())?
                    .filter(|found| found.method != SignInMethod::UnusedLink)
                    .ok_or(SIGNED_OUT)?;
                let (actor, display_name) = match found.principal {
                    Principal::Token(digest) if digest == admin_token => {
                        (Actor::admin(), Actor::ADMIN.to_owned())
                    }
                    Principal::Token(digest) => {
                        let token = tx.token_with(&digest)?.ok_or(SIGNED_OUT)?;
                        (actor_of(tx, &token)?, token.entity.name)
                    }
                    Principal::Staff(name, role) => (Actor::of_staff(&name, role), name),
                    Principal::User(id) => {
                        let user = tx
                            .find::<User>(&id)?
                            .filter(|user| user.state == UserState::Active)
                            .ok_or(SIGNED_OUT)?;
                        (
                            Actor::of_user(&user.id, user.groups.clone()),
                            user.full_name(),
                        )
                    }
                };

                Ok(CurrentUser {
                    actor,
                    display_name,
                    came_by_link: found.method == SignInMethod::Link,
                })
            })
            .await
    }

    pub async fn sign_out(&self, sign_in: Secret) -> Result<()> {
        self.store
            .write_unlogged(move |tx: &mut Tx| tx.remove_sign_in(&sign_in.digest()).map(drop))
            .await
    }

    /// Ends all of the user's sign-ins, and returns a new one.
    pub async fn set_own_password(
        &self,
        current_user: &CurrentUser,
        current: Secret,
        new: Secret,
        address: Option<IpAddr>,
    ) -> Result<Secret> {
        let user = self.own_account(&current_user.actor).await?;
        check_new_password(&new)?;

        if !current_user.came_by_link {
            self.check_password(&fold(&user.email), address, Some(&user), current)
                .await
                .map_err(|error| match error {
                    Error::Unauthenticated(_) => {
                        Error::field("current", "The current password is wrong.")
                    }
                    other => other,
                })?;
        }

        let password_hash = Some(self.hash_password(new).await?);
        let job = move |write: &mut Write<'_>| {
            let before = write
                .find::<User>(&user.id)?
                .filter(|now| {
                    now.state == UserState::Active && now.password_hash == user.password_hash
                })
                .ok_or(SIGNED_OUT)?
                .entity;
            save_built(
                write,
                Some(&before),
                User {
                    password_hash,
                    ..before.clone()
                },
            )?;
            add(write, Principal::User(before.id), SignInMethod::Credentials)
        };
        self.write(&current_user.actor, job).await
    }

    /// A secret that only this installation can make, for one browser and one purpose.
    pub fn derive_secret(&self, purpose: &str, cookie: &Secret, content: &str) -> Secret {
        let parts = ["derived", purpose, cookie.expose(), content].map(str::as_bytes);
        Secret::new(hex(&self.store.keyed_digest(&parts).0))
    }

    /// What a form must carry to show that it came from a page served to this browser.
    pub fn form_token(&self, cookie: &Secret) -> Secret {
        Secret::new(hex(&self
            .store
            .keyed_digest(&[b"form", cookie.expose().as_bytes()])
            .fingerprint()))
    }
}

pub(super) fn add(tx: &mut Tx, principal: Principal, method: SignInMethod) -> Result<Secret> {
    let secret = Secret::random_hex::<32>()?;
    let lifetime = if method == SignInMethod::UnusedLink {
        LINK_LIFETIME
    } else {
        SIGN_IN_LIFETIME
    };
    let sign_in = SignIn {
        principal,
        method,
        expires: clock::now() + lifetime,
    };

    tx.add_sign_in(&secret.digest(), &sign_in)?;
    Ok(secret)
}

pub(super) fn check_new_password(password: &Secret) -> Result<()> {
    if password.expose().chars().count() < MIN_PASSWORD_CHARS {
        return Err(Error::field(
            "password",
            format!("The password must be at least {MIN_PASSWORD_CHARS} characters long."),
        ));
    }
    Ok(())
}
