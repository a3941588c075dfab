//! The data directory, and the two secrets that come from it or from the environment.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};

use crate::domain::{Secret, token};
use crate::store::{Database, MasterKey, MasterKeySource};
use crate::{clock, input, whole_file};

pub const ADMIN_TOKEN_VARIABLE: &str = "KEYGATE_ADMIN_TOKEN";
pub const MASTER_KEY_VARIABLE: &str = "KEYGATE_MASTER_KEY";

pub const ADMIN_TOKEN: &str = "admin-token";
pub const MANAGEMENT_URL: &str = "management-url";
pub const MASTER_KEY: &str = "master.key";
/// The next master key, during a rotation.
pub const NEXT_MASTER_KEY: &str = "master.key.next";
const SQLITE_FILE: &str = "keygate.db";

#[derive(Clone)]
pub struct DataDir(pub PathBuf);

impl DataDir {
    fn create(&self) -> anyhow::Result<()> {
        let create = || {
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(&self.0)?;
            // One that holds other things is not ours to lock others out of. Our files are private anyway.
            if fs::read_dir(&self.0)?.next().is_none() {
                drop(fs::set_permissions(&self.0, Permissions::from_mode(0o700)));
            }
            io::Result::Ok(())
        };
        create().with_context(|| format!("cannot create the data directory {}", self.0.display()))
    }

    pub fn read(&self, name: &str) -> anyhow::Result<Option<Secret>> {
        let path = self.0.join(name);
        match fs::read(&path) {
            Ok(bytes) => Ok(Some(Secret::new(input::text(&bytes)?.trim()))),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error).with_context(|| format!("cannot read {}", path.display())),
        }
    }

    /// The file is whole and on disk when this returns. An existing one is kept unless `replace`.
    pub fn write(&self, name: &str, text: &str, replace: bool) -> anyhow::Result<()> {
        self.create()?;
        let path = self.0.join(name);
        whole_file::write(&path, replace, |file| writeln!(file, "{text}"))
            .with_context(|| format!("cannot write {}", path.display()))
    }

    /// The key that it replaces opens the backups made so far, so that is kept. Returns where.
    pub fn promote_next_master_key(&self) -> anyhow::Result<Option<PathBuf>> {
        let mut kept = None;
        if let Some(old) = self.read(MASTER_KEY)? {
            let name = format!(
                "{MASTER_KEY}.until-{}",
                clock::now().to_datetime().format("%Y%m%dT%H%M%S%.6fZ")
            );
            self.write(&name, old.expose(), false)?;
            kept = Some(self.0.join(name));
        }

        fs::rename(self.0.join(NEXT_MASTER_KEY), self.0.join(MASTER_KEY))?;
        File::open(&self.0)?.sync_all()?;
        Ok(kept)
    }

    fn read_or_make(
        &self,
        name: &str,
        make: impl FnOnce() -> crate::domain::Result<Secret>,
    ) -> anyhow::Result<Secret> {
        if self.read(name)?.is_none() {
            self.write(name, make()?.expose(), false)?;
            tracing::info!("made {}", self.0.join(name).display());
        }
        self.read(name)?
            .with_context(|| format!("{name} vanished from the data directory"))
    }

    pub fn admin_token(&self) -> anyhow::Result<Secret> {
        let token = from_environment(ADMIN_TOKEN_VARIABLE)?
            .map_or_else(|| self.read_or_make(ADMIN_TOKEN, token::generate), Ok)?;
        let is_sendable = !token.expose().is_empty()
            && token
                .expose()
                .bytes()
                .all(|byte| matches!(byte, b' '..=b'~'));
        ensure!(
            is_sendable,
            "the admin token must be printable ASCII and not empty; check {ADMIN_TOKEN_VARIABLE} or the file {ADMIN_TOKEN}"
        );
        Ok(token)
    }

    pub fn database(&self, url: Option<&Secret>) -> anyhow::Result<Database> {
        url.map_or_else(
            || Ok(Database::Sqlite(self.0.join(SQLITE_FILE))),
            |url| Database::from_url(url).map_err(|reason| anyhow!(reason)),
        )
    }

    /// Keeps other processes off a SQLite file for as long as the result lives. They would each
    /// count their own limits and miss each other's revocations.
    pub fn claim(&self, database: &Database) -> anyhow::Result<Option<File>> {
        let Database::Sqlite(path) = database else {
            return Ok(None);
        };

        if path.parent() == Some(&self.0) {
            self.create()?;
        }
        let lock = open_lock(path).with_context(|| format!("cannot open {database}"))?;
        match lock.try_lock() {
            Ok(()) => Ok(Some(lock)),
            Err(TryLockError::WouldBlock) => bail!(
                "{database} is in use by another keygate; stop that one, or use PostgreSQL to run several"
            ),
            Err(TryLockError::Error(error)) => {
                Err(error).with_context(|| format!("cannot lock {database}"))
            }
        }
    }
}

fn open_lock(database: &Path) -> io::Result<File> {
    // SQLite would make the file readable by all. Its other files copy this one's permissions.
    private_file().open(database)?;
    let mut lock = database.canonicalize()?.into_os_string();
    lock.push(".lock");
    private_file().open(lock)
}

fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).create(true).mode(0o600);
    options
}

pub fn from_environment(variable: &str) -> anyhow::Result<Option<Secret>> {
    match std::env::var(variable) {
        Ok(text) => Ok(Some(Secret::new(text.trim()))),
        Err(std::env::VarError::NotPresent) => Ok(None),
        Err(_) => bail!("{variable} is not valid text"),
    }
}

pub fn master_key(text: &Secret, source: &str) -> anyhow::Result<MasterKey> {
    MasterKey::from_base64(text).with_context(|| {
        format!("the master key in {source} must be 32 bytes in base64, as from `openssl rand -base64 32`")
    })
}

impl MasterKeySource for DataDir {
    fn existing(&self) -> anyhow::Result<Vec<MasterKey>> {
        if let Some(text) = from_environment(MASTER_KEY_VARIABLE)? {
            return Ok(vec![master_key(&text, MASTER_KEY_VARIABLE)?]);
        }

        let mut keys = Vec::new();
        for name in [MASTER_KEY, NEXT_MASTER_KEY] {
            keys.extend(
                self.read(name)?
                    .map(|text| master_key(&text, name))
                    .transpose()?,
            );
        }

        ensure!(
            !keys.is_empty(),
            "its master key is missing; set {MASTER_KEY_VARIABLE}, or put {MASTER_KEY} back in {}",
            self.0.display()
        );
        Ok(keys)
    }

    fn for_new_store(&self) -> anyhow::Result<MasterKey> {
        match from_environment(MASTER_KEY_VARIABLE)? {
            Some(text) => master_key(&text, MASTER_KEY_VARIABLE),
            None => master_key(
                &self.read_or_make(MASTER_KEY, || Ok(MasterKey::generate()?.to_base64()))?,
                MASTER_KEY,
            ),
        }
    }
}
