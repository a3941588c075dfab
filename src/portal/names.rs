//! Puts names into the cells that refer to people, products and APIs.

use super::context::PageContext;
use super::view::{Cell, Table};
use crate::domain::Result;

pub async fn fill<'a>(
    context: &PageContext,
    cells: impl Iterator<Item = &'a mut Cell>,
) -> Result<()> {
    let cells: Vec<&mut Cell> = cells.filter(|cell| cell.names.is_some()).collect();
    if cells.is_empty() {
        return Ok(());
    }

    let paths = cells.iter().filter_map(|cell| cell.names.clone()).collect();
    let names = context.service().names_of(paths).await?;
    for cell in cells {
        if let Some(name) = cell.names.as_ref().and_then(|path| names.get(path)) {
            cell.text.clone_from(name);
        }
    }
    Ok(())
}

impl Table {
    pub async fn named(mut self, context: &PageContext) -> Result<Self> {
        fill(context, self.rows.iter_mut().flatten()).await?;
        Ok(self)
    }
}
