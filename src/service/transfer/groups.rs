//! Groups in an export and an import. Their members and products travel as `groupIds`.

use super::catalogue::{Catalogue, Transferable};
use super::importer::Importer;
use crate::domain::Result;
use crate::domain::group::{Group, GroupDraft};

impl Transferable for Group {
    const ARRAY: Option<&str> = Some("groups");
    type Content = GroupDraft;

    /// Every installation has the built-in ones.
    fn is_exported(&self) -> bool {
        !self.built_in
    }

    fn import(importer: &mut Importer<'_, '_>, catalogue: &Catalogue) -> Result<()> {
        catalogue.import_each::<Self>(importer, |importer, id, draft| {
            if importer
                .write
                .find::<Self>(&id)?
                .is_some_and(|group| group.built_in)
            {
                return Ok(());
            }
            importer.put::<Self>(id, draft)
        })
    }
}
