//! Takes out the paths of URLs that were stored in the clear before migration 0008.

use diesel::prelude::*;

use super::changes::hide_url_paths;
use super::connection::Db;
use super::record::{from_json, to_json};
use super::schema::{apis, changes, deliveries};
use crate::domain::Result;
use crate::domain::backend_url::without_path;

pub fn hide_stored_url_paths(db: &mut Db) -> Result<()> {
    let with_urls = changes::table.filter(changes::kind.eq_any(["api", "webhook", "pushtarget"]));
    let entries: Vec<(i64, Option<String>, Option<String>)> = with_urls
        .select((changes::seq, changes::fields_before, changes::fields_after))
        .load(db)?;

    for (seq, before, after) in entries {
        let fields = (
            changes::fields_before.eq(scrubbed(before)?),
            changes::fields_after.eq(scrubbed(after)?),
        );
        diesel::update(changes::table.find(seq))
            .set(fields)
            .execute(db)?;
    }

    for url in deliveries::table
        .select(deliveries::url)
        .distinct()
        .load::<String>(db)?
    {
        let to_url = deliveries::table.filter(deliveries::url.eq(&url));
        diesel::update(to_url)
            .set(deliveries::url.eq(without_path(&url)))
            .execute(db)?;
    }

    for (pk, url) in apis::table
        .select((apis::pk, apis::service_url_folded))
        .load::<(String, Option<String>)>(db)?
    {
        diesel::update(apis::table.find(pk))
            .set(apis::service_url_folded.eq(url.as_deref().map(without_path)))
            .execute(db)?;
    }
    Ok(())
}

fn scrubbed(json: Option<String>) -> Result<Option<String>> {
    let Some(json) = json else { return Ok(None) };

    let mut fields = from_json(&json)?;
    hide_url_paths(&mut fields);
    to_json(&fields).map(Some)
}
