CREATE TABLE policy_fragments (
    pk TEXT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    description TEXT,
    description_folded TEXT,
    format TEXT NOT NULL,
    value_sealed BLOB NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);
