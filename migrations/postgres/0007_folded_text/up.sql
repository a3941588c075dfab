-- For filters. SQL's own lower() may fold ASCII only, so keygate fills these itself from now on.
ALTER TABLE changes ADD COLUMN reason_folded TEXT COLLATE "C";
UPDATE changes SET reason_folded = lower(reason) WHERE reason IS NOT NULL;
ALTER TABLE webhooks ADD COLUMN resource_folded TEXT COLLATE "C" NOT NULL DEFAULT '';
UPDATE webhooks SET resource_folded = lower(resource);
