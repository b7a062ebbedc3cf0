-- When the server first listed the account's folders; 0 until it has. From now on,
-- mailboxes.started is when the account was added.
ALTER TABLE mailboxes ADD COLUMN listed INTEGER NOT NULL DEFAULT 0;
UPDATE mailboxes SET listed = started;

-- What tells a message from another with the same fingerprint. Each is 0 if unknown.
ALTER TABLE messages ADD COLUMN header_hash INTEGER NOT NULL DEFAULT 0;
ALTER TABLE messages ADD COLUMN body_hash INTEGER NOT NULL DEFAULT 0;

-- The message's present fingerprint, if its server has changed its id or its header.
ALTER TABLE messages ADD COLUMN alias INTEGER NOT NULL DEFAULT 0;
CREATE INDEX messages_by_alias ON messages (alias) WHERE alias <> 0;

-- The action has moved its message, or marked it as deleted.
ALTER TABLE actions ADD COLUMN removed BOOLEAN NOT NULL DEFAULT FALSE;
-- Why a part of the action was given up. From now on, add_flags holds only the flags
-- that are still to be set.
ALTER TABLE actions ADD COLUMN failure TEXT NOT NULL DEFAULT '';
CREATE INDEX failed_actions ON actions (done) WHERE failure <> '';
