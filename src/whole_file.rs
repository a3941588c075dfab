//! Writing a file so that it is there whole or not at all, and readable by its owner alone.

use std::fs::File;
use std::io;
use std::path::Path;

use tempfile::{Builder, NamedTempFile};

/// `fill` writes a draft beside `path`. Unless `replace`, a file that is at `path` by then stays.
pub fn write<E: From<io::Error>>(
    path: &Path,
    replace: bool,
    fill: impl FnOnce(&mut NamedTempFile) -> Result<(), E>,
) -> Result<(), E> {
    let directory = path
        .parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."));
    let mut draft = Builder::new()
        .prefix("keygate-")
        .suffix(".partial")
        .tempfile_in(directory)?;
    fill(&mut draft)?;
    draft.as_file().sync_all()?;

    let placed = if replace {
        draft.persist(path)
    } else {
        draft.persist_noclobber(path)
    };

    // Some file systems can only replace.
    if let Err(refused) = placed
        && (replace || !path.exists())
    {
        refused.file.persist(path).map_err(io::Error::from)?;
    }
    Ok(File::open(directory)?.sync_all()?)
}
