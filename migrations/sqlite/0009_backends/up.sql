CREATE TABLE certificates (
    pk TEXT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    subject TEXT NOT NULL,
    subject_folded TEXT NOT NULL,
    thumbprint_folded TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    has_private_key BOOLEAN NOT NULL,
    data_sealed BLOB NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

CREATE TABLE backends (
    pk TEXT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    title_folded TEXT,
    kind_folded TEXT NOT NULL,
    url_folded TEXT, -- only the scheme, the host and the port
    description_folded TEXT,
    protocol TEXT,
    backend_protocol TEXT,
    resource_id_folded TEXT,
    definition_sealed BLOB NOT NULL, -- all of its fields, as JSON
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);

ALTER TABLE apis ADD COLUMN backend_id TEXT;
ALTER TABLE apis ADD COLUMN backend_pk TEXT;
ALTER TABLE apis ADD COLUMN backend_protocol TEXT NOT NULL DEFAULT 'http1';
ALTER TABLE apis ADD COLUMN rewrite_redirects BOOLEAN NOT NULL DEFAULT TRUE;
ALTER TABLE apis ADD COLUMN forward_preflight BOOLEAN NOT NULL DEFAULT FALSE;
