use argon2::Argon2;
use argon2::password_hash::PasswordHasher;

use super::crud::{check_unique, delete_with, new_id};
use super::subscriptions::delete_subscriptions_of;
use super::{Dependents, Managed, Service};
use crate::domain::draft::{Edit, Patch};
use crate::domain::error::Problems;
use crate::domain::token::Token;
use crate::domain::user::{MAX_PASSWORD_CHARS, User, UserDraft, UserState};
use crate::domain::{Actor, Error, Id, Kind, Result, Secret};
use crate::odata::Filter;
use crate::store::Write;

impl Managed for User {
    type Draft = UserDraft;

    fn authorize_read(actor: &Actor, id: Option<&Id>) -> Result<()> {
        if id.is_some() && !actor.may_know_of(id) {
            return Err(Error::NotFound(Kind::User));
        }
        actor.require_reader()
    }

    async fn prepare(service: &Service, mut draft: UserDraft) -> Result<UserDraft> {
        if let Patch::Set(password) = draft.password {
            draft.password = Patch::Set(service.hash_password(password).await?);
        }
        Ok(draft)
    }

    fn build(
        write: &mut Write<'_>,
        id: Id,
        current: Option<&Self>,
        draft: UserDraft,
        edit: Edit,
    ) -> Result<Self> {
        let mut user = current.cloned().map_or_else(|| new_id(&id).map(|id| Self::new(id, edit.now)), Ok)?;
        user.apply(draft, edit)?;
        check_unique(write, &user, "email", &user.email, "A user with the same email already exists.")?;
        Ok(user)
    }

    /// Removed, not just refused, so that unblocking brings no sign-in back.
    fn after_save(&self, write: &mut Write<'_>, before: Option<&Self>) -> Result<()> {
        let ends_sign_ins = self.state == UserState::Blocked
            || before.is_some_and(|before| before.password_hash != self.password_hash);
        if ends_sign_ins { write.remove_sign_ins_of(&self.id) } else { Ok(()) }
    }

    fn before_delete(&self, write: &mut Write<'_>, dependents: Dependents) -> Result<()> {
        let owned = Filter::eq("userId", &self.id);
        delete_subscriptions_of(write, self, &owned, dependents)?;
        write.remove_sign_ins_of(&self.id)?;
        delete_with::<Token>(write, self, &owned)
    }
}

impl Service {
    pub(super) async fn hash_password(&self, password: Secret) -> Result<Secret> {
        let mut problems = Problems::default();
        problems.required("password", password.expose(), MAX_PASSWORD_CHARS);
        problems.finish()?;
        let hash = self.with_hasher(move |hasher| hasher.hash_password(password.expose().as_bytes())).await?;
        Ok(Secret::new(hash.map_err(Error::internal)?.to_string()))
    }

    pub(super) async fn with_hasher<T: Send + 'static>(
        &self,
        work: impl FnOnce(Argon2<'_>) -> T + Send + 'static,
    ) -> Result<T> {
        let turn = self.hashing.clone().acquire_owned().await.map_err(Error::internal)?;
        let hashed = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work(Argon2::default())
        });
        hashed.await.map_err(Error::internal)
    }
}
