use super::crud::{check_unique, delete_with, joinable, new_id};

use super::subscriptions::delete_subscriptions_of;
use super::{Dependents, Managed, Mode, Service};
use crate::domain::draft::{Edit, Patch};
use crate::domain::token::Token;
use crate::domain::user::{User, UserDraft, UserState};
use crate::domain::{Actor, Error, Id, Kind, Result, fold};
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

    fn may_revoke(draft: &UserDraft, _: &Mode) -> bool {
        draft.state == Patch::Set(UserState::Blocked)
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
        let mut user = current
            .cloned()
            .map_or_else(|| new_id(&id).map(|id| Self::new(id, edit.now)), Ok)?;
        user.apply(draft, edit)?;
        for group in &mut user.groups {
            *group = joinable(write, "groupIds", group)?;
        }

        check_unique(
            write,
            &user,
            "email",
            &user.email,
            "A user with the same email already exists.",
        )?;
        Ok(user)
    }

    /// Sign-ins are removed and not just refused, so that unblocking brings none back.
    fn after_save(&self, write: &mut Write<'_>, before: Option<&Self>) -> Result<()> {
        let ends_sign_ins = self.state == UserState::Blocked
            || before.is_some_and(|before| {
                // A link that went to the old address must not work either.
                before.password_hash != self.password_hash
                    || fold(&before.email) != fold(&self.email)
                    || (before.external_id.is_some() && before.external_id != self.external_id)
            });
        if ends_sign_ins {
            write.remove_sign_ins_of(&self.id)
        } else {
            Ok(())
        }
    }

    fn before_delete(&self, write: &mut Write<'_>, dependents: Dependents) -> Result<()> {
        let owned = Filter::eq("userId", &self.id);
        delete_subscriptions_of(write, self, &owned, dependents)?;
        write.remove_sign_ins_of(&self.id)?;
        delete_with::<Token>(write, self, &owned)
    }
}
