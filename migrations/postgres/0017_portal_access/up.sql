-- Who the identity provider says this user is.
ALTER TABLE users ADD COLUMN external_id TEXT;
ALTER TABLE users ADD COLUMN external_id_folded TEXT COLLATE "C";
CREATE INDEX users_by_external_id ON users (external_id_folded) WHERE external_id_folded IS NOT NULL;

-- These are set for a member of staff who came through the identity provider.
ALTER TABLE sign_ins ADD COLUMN staff_name TEXT;
ALTER TABLE sign_ins ADD COLUMN staff_role TEXT;

-- Sign-ups and invitations whose link has not been used yet. `content` is JSON.
CREATE TABLE registrations (
    link_hash BYTEA NOT NULL PRIMARY KEY,
    email_folded TEXT COLLATE "C" NOT NULL,
    content TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX registrations_by_email ON registrations (email_folded);

-- Mail that has not been sent yet.
CREATE TABLE mails (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    queued_at BIGINT NOT NULL,
    next_at BIGINT NOT NULL,
    message_sealed BYTEA NOT NULL
);
CREATE INDEX mails_by_time ON mails (next_at);

-- The OpenAPI document that an API was imported from, as JSON.
CREATE TABLE api_documents (
    api_pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    document TEXT NOT NULL
);
