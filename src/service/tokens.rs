use super::Managed;
use super::crud::{new_id, referenced};
use crate::domain::draft::Edit;
use crate::domain::token::{Token, TokenDraft};
use crate::domain::user::User;
use crate::domain::{Error, Id, Result};
use crate::store::Write;

impl Managed for Token {
    type Draft = TokenDraft;

    fn build(
        write: &mut Write<'_>,
        id: Id,
        current: Option<&Self>,
        draft: TokenDraft,
        edit: Edit,
    ) -> Result<Self> {
        if current.is_some() {
            return Err(Error::AlreadyExists);
        }
        let mut token = Self::issue(new_id(&id)?, draft, edit)?;
        token.user =
            token.user.map(|id| referenced::<User>(write, "userId", &id).map(|user| user.id)).transpose()?;
        Ok(token)
    }
}
