-- What is remembered of start_from for an account of the file. Both are empty until a daemon has applied the file.

-- The top-level start_from when the account was added.
ALTER TABLE accounts ADD COLUMN default_start TEXT NOT NULL DEFAULT '';
-- The account's start_from when the file was last applied.
ALTER TABLE accounts ADD COLUMN last_start TEXT NOT NULL DEFAULT '';

-- The accounts that exist were added when there was no top-level start_from.
UPDATE accounts SET default_start = 'now' WHERE origin = 'file' OR number IN (SELECT account FROM mailboxes);
