//! Groups, their members, and the products that they see.

use super::crud::{check_unique, find_known, missing, new_id, save_built};
use super::subscriptions::delete_subscriptions_of;
use super::{Dependents, Managed, Saved, Service};
use crate::domain::draft::Edit;
use crate::domain::group::{DEVELOPERS, Group, GroupDraft, GroupLink, group_ids};
use crate::domain::product::Product;
use crate::domain::user::User;
use crate::domain::{Actor, Entity, Error, Id, Kind, Result, Stored};
use crate::odata::{Filter, ListQuery, Page};
use crate::store::{Tx, Write};

impl Managed for Group {
    type Draft = GroupDraft;

    fn build(
        write: &mut Write<'_>,
        id: Id,
        current: Option<&Self>,
        draft: GroupDraft,
        edit: Edit,
    ) -> Result<Self> {
        let mut group = match current {
            Some(current) => current.clone(),
            None => Self::new(new_id(&id)?),
        };
        refuse_built_in(&group)?;

        group.apply(draft, edit)?;
        check_unique(
            write,
            &group,
            "name",
            &group.name,
            "A group with the same name already exists.",
        )?;
        Ok(group)
    }

    fn before_delete(&self, write: &mut Write<'_>, dependents: Dependents) -> Result<()> {
        refuse_built_in(self)?;

        let its_own = Filter::eq("groupId", &self.id);
        delete_subscriptions_of(write, self, &its_own, dependents)?;
        write.edit_each(&its_own, |write, user: User| unlink(write, &user, &self.id))?;
        write.edit_each(&its_own, |write, product: Product| {
            unlink(write, &product, &self.id)
        })
    }
}

fn refuse_built_in(group: &Group) -> Result<()> {
    if group.built_in {
        return Err(Error::rejected(format!(
            "The group '{}' is built in. Neither it nor its members can be changed.",
            group.id
        )));
    }
    Ok(())
}

/// A user or a product.
pub trait Grouped: Managed + Entity<Id = Id> {
    fn groups(&self) -> Vec<Id>;

    fn add_group(&mut self, group: &Group) -> Result<()>;

    fn remove_group(&mut self, group: &Id);
}

impl Grouped for User {
    fn groups(&self) -> Vec<Id> {
        [vec![Id::unchecked(DEVELOPERS)], self.groups.clone()].concat()
    }

    fn add_group(&mut self, group: &Group) -> Result<()> {
        refuse_built_in(group)?;
        self.groups.push(group.id.clone());
        check_count(&self.groups)
    }

    fn remove_group(&mut self, group: &Id) {
        self.groups.retain(|own| own != group);
    }
}

impl Grouped for Product {
    fn groups(&self) -> Vec<Id> {
        self.group_ids()
    }

    fn add_group(&mut self, group: &Group) -> Result<()> {
        self.groups.push(GroupLink::to(&group.id));
        check_count(&self.group_ids())
    }

    fn remove_group(&mut self, group: &Id) {
        self.groups.retain(|link| link.group() != *group);
    }
}

/// What is added one at a time must still fit in a draft, or its export could not be imported.
fn check_count(groups: &[Id]) -> Result<()> {
    let references = groups.iter().map(Id::to_string).collect();
    group_ids(references).map_err(|reason| Error::invalid("groupIds", reason))?;
    Ok(())
}

fn unlink<T: Grouped>(write: &mut Write<'_>, before: &T, group: &Id) -> Result<()> {
    let mut entity = before.clone();
    entity.remove_group(group);
    save_built(write, Some(before), entity)?;
    Ok(())
}

/// A user or a product that is in a group, and that group.
pub struct Membership<T> {
    pub member: Saved<T>,
    pub group: Stored<Group>,
}

impl Service {
    pub async fn groups_of<T: Grouped>(
        &self,
        actor: &Actor,
        id: Id,
        query: ListQuery,
    ) -> Result<Page<Stored<Group>>> {
        let groups = self.get::<T>(actor, id).await?.entity.groups();
        let own = Filter::In {
            field: "id".into(),
            values: groups.iter().map(Into::into).collect(),
        };

        self.list(actor, query.narrowed(own)).await
    }

    /// The names of a developer's own groups, which that developer may know.
    pub async fn own_groups(&self, actor: &Actor) -> Result<Vec<Stored<Group>>> {
        let ids = actor.groups.clone();
        let read = move |tx: &mut Tx| {
            ids.iter()
                .filter_map(|id| tx.find(id).transpose())
                .collect()
        };

        self.store.look_up(read).await
    }

    pub async fn check_in_group<T: Grouped>(
        &self,
        actor: &Actor,
        id: Id,
        group: &Id,
    ) -> Result<()> {
        if !self
            .get::<T>(actor, id)
            .await?
            .entity
            .groups()
            .contains(group)
        {
            return Err(Error::NotFound(Kind::Group));
        }
        Ok(())
    }

    /// Adding one that is there already changes nothing.
    pub async fn add_to_group<T: Grouped>(
        &self,
        actor: &Actor,
        id: Id,
        group: Id,
    ) -> Result<Membership<T>> {
        actor.require_admin()?;

        let job = move |write: &mut Write<'_>| {
            let group = write.get::<Group>(&group)?;
            let mut stored = write.get::<T>(&id)?;

            let created = !stored.entity.groups().contains(&group.id);
            if created {
                let mut entity = stored.entity.clone();
                entity.add_group(&group)?;
                stored = save_built(write, Some(&stored.entity), entity)?;
            }
            Ok(Membership {
                member: Saved { stored, created },
                group,
            })
        };
        self.write(actor, job).await
    }

    pub async fn remove_from_group<T: Grouped>(
        &self,
        actor: &Actor,
        id: Id,
        group: Id,
    ) -> Result<()> {
        actor.require_admin()?;

        let job = move |write: &mut Write<'_>| {
            if T::KIND == Kind::User
                && let Some(group) = write.find::<Group>(&group)?
            {
                refuse_built_in(&group)?;
            }

            let actor = write.actor.clone();
            match find_known::<T>(write, &actor, &id)? {
                Some(stored) if stored.entity.groups().contains(&group) => {
                    unlink(write, &stored.entity, &group)
                }
                _ => Ok(()),
            }
        };
        self.write(actor, job).await
    }

    /// Lets a group see a product, under a name for that link. Returns whether the name is new.
    pub async fn put_group_link(
        &self,
        actor: &Actor,
        product: Id,
        name: Id,
        group: Id,
    ) -> Result<bool> {
        actor.require_admin()?;
        let name = new_id(&name)?;

        let job = move |write: &mut Write<'_>| {
            let before = write.get::<Product>(&product)?.entity;
            let found = write.find::<Group>(&group)?;
            let group = found
                .ok_or_else(|| missing(Kind::Group, "groupId", &group))?
                .entity
                .id;

            let mut product = before.clone();
            product
                .groups
                .retain(|link| !link.has_name(&name) && link.group() != group);
            product.groups.push(GroupLink {
                group: group.to_string(),
                name: name.to_string(),
            });
            check_count(&product.group_ids())?;

            if product != before {
                save_built(write, Some(&before), product)?;
            }
            Ok(!before.groups.iter().any(|link| link.has_name(&name)))
        };
        self.write(actor, job).await
    }
}
