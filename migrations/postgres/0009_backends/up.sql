-- Restoring an older dump over a database leaves these two tables standing. Their rows are not of that
-- dump, and may be sealed under other keys.
DROP TABLE IF EXISTS certificates;
DROP TABLE IF EXISTS backends;

CREATE TABLE certificates (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    subject TEXT NOT NULL,
    subject_folded TEXT COLLATE "C" NOT NULL,
    thumbprint_folded TEXT COLLATE "C" NOT NULL,
    expires_at BIGINT NOT NULL,
    has_private_key BOOLEAN NOT NULL,
    data_sealed BYTEA NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE backends (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    title_folded TEXT COLLATE "C",
    kind_folded TEXT COLLATE "C" NOT NULL,
    url_folded TEXT COLLATE "C", -- only the scheme, the host and the port
    description_folded TEXT COLLATE "C",
    protocol TEXT COLLATE "C",
    backend_protocol TEXT COLLATE "C",
    resource_id_folded TEXT COLLATE "C",
    definition_sealed BYTEA NOT NULL, -- all of its fields, as JSON
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

ALTER TABLE apis ADD COLUMN backend_id TEXT;
ALTER TABLE apis ADD COLUMN backend_pk TEXT COLLATE "C";
ALTER TABLE apis ADD COLUMN backend_protocol TEXT COLLATE "C" NOT NULL DEFAULT 'http1';
ALTER TABLE apis ADD COLUMN rewrite_redirects BOOLEAN NOT NULL DEFAULT TRUE;
ALTER TABLE apis ADD COLUMN forward_preflight BOOLEAN NOT NULL DEFAULT FALSE;
