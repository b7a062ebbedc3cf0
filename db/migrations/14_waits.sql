-- What a message that is set aside waits for; empty for its server.
ALTER TABLE unread ADD COLUMN awaits TEXT NOT NULL DEFAULT '';
-- The bytes of room that it needs.
ALTER TABLE unread ADD COLUMN size INTEGER NOT NULL DEFAULT 0;
-- It has been compared with the index, and is none of the messages there.
ALTER TABLE unread ADD COLUMN unmatched BOOLEAN NOT NULL DEFAULT FALSE;
