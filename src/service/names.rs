//! What people call the entities that others refer to by id.

use std::collections::HashMap;

use super::Service;
use crate::domain::api::Api;
use crate::domain::group::Group;
use crate::domain::product::Product;
use crate::domain::user::User;
use crate::domain::{Id, Result};
use crate::store::Tx;

impl Service {
    /// The caller has read what refers to these paths, and so may know their names.
    pub async fn names_of(&self, paths: Vec<String>) -> Result<HashMap<String, String>> {
        let read = move |tx: &mut Tx| {
            let mut names = HashMap::new();
            for path in paths {
                if !names.contains_key(&path)
                    && let Some(name) = name_of(tx, &path)?
                {
                    names.insert(path, name);
                }
            }
            Ok(names)
        };
        self.store.read(read).await
    }
}

pub(super) fn name_of(tx: &mut Tx, path: &str) -> Result<Option<String>> {
    let Some((collection, id)) = path.rsplit_once('/') else {
        return Ok(None);
    };
    let id = Id::unchecked(id);

    Ok(match collection {
        "/users" => tx.find::<User>(&id)?.map(|user| user.full_name()),
        "/groups" => tx.find::<Group>(&id)?.map(|group| group.entity.name),
        "/products" => tx.find::<Product>(&id)?.map(|product| product.entity.name),
        "/apis" => tx.find::<Api>(&id)?.map(|api| api.entity.name),
        _ => None,
    })
}
