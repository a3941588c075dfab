//! Commands that open the store themselves.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail, ensure};

use crate::config::Storage;
use crate::data_dir::{self, DataDir, MASTER_KEY, MASTER_KEY_VARIABLE, NEXT_MASTER_KEY};
use crate::domain::Secret;
use crate::server::runtime;
use crate::store::{Database, MasterKey, MasterKeySource, Store, StoreSettings, Tx, relocate};
use crate::whole_file;

const NEW_KEY_VARIABLE: &str = "KEYGATE_NEW_MASTER_KEY";
const DATABASE_TIMEOUT: Duration = Duration::from_secs(60);

/// Keys that open an existing store, and never make a new one.
struct ExistingOnly(Vec<MasterKey>);

impl MasterKeySource for ExistingOnly {
    fn existing(&self) -> anyhow::Result<Vec<MasterKey>> {
        Ok(self.0.clone())
    }

    fn for_new_store(&self) -> anyhow::Result<MasterKey> {
        bail!("it holds no keygate data")
    }
}

fn existing_database(storage: &Storage) -> anyhow::Result<(DataDir, Database)> {
    let data_dir = DataDir(storage.data_dir.clone());
    let database = data_dir.database(storage.database_url.as_ref())?;
    if let Database::Sqlite(path) = &database {
        ensure!(path.exists(), "{database} does not exist; check --data-dir");
    }
    Ok((data_dir, database))
}

/// The new key is on disk before the store uses it, and the old one stays until then. So at every
/// instant one of the two files opens the store, and a start tries both.
pub fn rotate_master_key(storage: &Storage, replaces_data_keys: bool) -> anyhow::Result<()> {
    let (data_dir, database) = existing_database(storage)?;
    let given = data_dir::from_environment(NEW_KEY_VARIABLE)?
        .map(|text| data_dir::master_key(&text, NEW_KEY_VARIABLE))
        .transpose()?;
    let is_in_file = data_dir::from_environment(MASTER_KEY_VARIABLE)?.is_none();
    ensure!(
        is_in_file || given.is_some(),
        "the master key comes from {MASTER_KEY_VARIABLE}, so give the new one in {NEW_KEY_VARIABLE}"
    );

    // A server on SQLite would find its keys replaced, and stop.
    let _claim = if replaces_data_keys {
        data_dir.claim(&database)?
    } else {
        None
    };

    let runtime = runtime()?;
    let keys = ExistingOnly(
        data_dir
            .existing()?
            .into_iter()
            .chain(given.clone())
            .collect(),
    );

    let settings = StoreSettings {
        key_storage: None,
        timeout: DATABASE_TIMEOUT,
        operations_only: false,
    };
    let store = Store::open(database, &keys, settings, runtime.handle().clone())?;
    let new_key = given.map_or_else(MasterKey::generate, Ok)?;

    // Two rotations at once could each overwrite the other's key file.
    let directory = is_in_file
        .then(|| std::fs::File::open(&data_dir.0))
        .transpose()?;
    if let Some(directory) = &directory {
        directory
            .try_lock()
            .context("another rotation is running")?;
        if let Some(pending) = data_dir.read(NEXT_MASTER_KEY)? {
            let pending = data_dir::master_key(&pending, NEXT_MASTER_KEY)?;
            if runtime.block_on(store.read(move |tx: &mut Tx| tx.is_locked_with(&pending)))? {
                data_dir.promote_next_master_key()?;
            }
        }
        data_dir.write(NEXT_MASTER_KEY, new_key.to_base64().expose(), true)?;
    }

    if replaces_data_keys {
        store.replace_data_keys(&new_key)?;
        println!(
            "Replaced the data keys. Any node that was still running has stopped; start each again."
        );
    } else {
        runtime.block_on(store.write_unlogged(move |tx: &mut Tx| tx.rewrap(&new_key)))?;
    }

    if is_in_file {
        let kept = data_dir.promote_next_master_key()?;
        println!(
            "Rotated. The new key is in {}; back it up.",
            data_dir.0.join(MASTER_KEY).display()
        );
        if let Some(kept) = kept {
            println!("The old key is kept in {}.", kept.display());
        }
    } else {
        println!(
            "Rotated. Set {MASTER_KEY_VARIABLE} to the new key before any node next starts, and keep the old one."
        );
    }

    println!("Backups made before now open only with the old key. Make a new one.");
    Ok(())
}

pub fn migrate(storage: &Storage) -> anyhow::Result<()> {
    let data_dir = DataDir(storage.data_dir.clone());
    let database = data_dir.database(storage.database_url.as_ref())?;
    let _claim = data_dir.claim(&database)?;

    match database
        .migrate()
        .with_context(|| format!("cannot open {database}"))?
    {
        0 => println!("The schema is up to date."),
        count => println!("Migrations applied: {count}."),
    }
    Ok(())
}

pub fn back_up(storage: &Storage, file: &Path) -> anyhow::Result<()> {
    let (_, database) = existing_database(storage)?;
    ensure!(
        !file.exists(),
        "{} exists already; name a new file",
        file.display()
    );

    whole_file::write(file, true, |draft| {
        relocate::back_up(&database, draft.path())
    })
    .with_context(|| format!("cannot back up to {}", file.display()))?;
    println!(
        "Wrote {}. It opens only with the master key, which it does not hold.",
        file.display()
    );
    Ok(())
}

pub fn move_to_postgres(storage: &Storage, url: &Secret) -> anyhow::Result<()> {
    let (data_dir, source) = existing_database(storage)?;
    let _claim = data_dir.claim(&source)?;
    let rows = relocate::move_to_postgres(
        &source,
        &Database::from_url(url).map_err(anyhow::Error::msg)?,
    )?;
    println!(
        "Copied {rows} rows. Start each node with that --database-url, and with the same master key and admin token."
    );
    Ok(())
}
