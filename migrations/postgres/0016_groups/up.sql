CREATE TABLE user_groups (
    pk TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    name TEXT NOT NULL,
    name_folded TEXT COLLATE "C" NOT NULL,
    description TEXT,
    description_folded TEXT COLLATE "C",
    kind TEXT NOT NULL,
    external_id TEXT,
    external_id_folded TEXT COLLATE "C",
    version BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
);
INSERT INTO user_groups (pk, id, name, name_folded, kind, version, modified_at) VALUES
    ('administrators', 'administrators', 'Administrators', 'administrators', 'system', 0, 0),
    ('developers', 'developers', 'Developers', 'developers', 'system', 0, 0),
    ('guests', 'guests', 'Guests', 'guests', 'system', 0, 0);

-- `group_ids` is JSON. `group_pks` has the same groups for filters, as in /one/two/.
ALTER TABLE users ADD COLUMN group_ids TEXT;
ALTER TABLE users ADD COLUMN group_pks TEXT COLLATE "C";

-- A product whose groups were never set has null in both, and is seen by `developers`.
ALTER TABLE products ADD COLUMN group_links TEXT;
ALTER TABLE products ADD COLUMN group_pks TEXT COLLATE "C";

ALTER TABLE subscriptions ADD COLUMN group_id TEXT;
ALTER TABLE subscriptions ADD COLUMN group_pk TEXT COLLATE "C";
CREATE INDEX subscriptions_by_group ON subscriptions (group_pk) WHERE group_pk IS NOT NULL;
