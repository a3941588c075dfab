CREATE TABLE policy_fragments (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    description TEXT,
    description_folded TEXT COLLATE "C",
    format TEXT NOT NULL,
    value_sealed BYTEA NOT NULL,
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);
