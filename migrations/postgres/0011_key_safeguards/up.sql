ALTER TABLE products ADD COLUMN key_prefix TEXT;
ALTER TABLE apis ADD COLUMN accept_bearer_key BOOLEAN NOT NULL DEFAULT FALSE;

-- Null follows the API.
ALTER TABLE operations ADD COLUMN subscription_required BOOLEAN;

-- A JSON array of CIDR ranges. Null allows every address.
ALTER TABLE subscriptions ADD COLUMN allowed_addresses TEXT;
