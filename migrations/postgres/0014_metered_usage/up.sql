-- What calls have used besides themselves: a model's tokens, and the units of `increment-count`.
ALTER TABLE usage ADD COLUMN prompt_tokens BIGINT NOT NULL DEFAULT 0;
ALTER TABLE usage ADD COLUMN completion_tokens BIGINT NOT NULL DEFAULT 0;
ALTER TABLE usage ADD COLUMN units BIGINT NOT NULL DEFAULT 0;
