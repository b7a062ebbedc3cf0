-- Actions get numbers of their own, since an application may now ask for any number on one message.
-- A row stays after it has ended, so that it can be read, no replay repeats it, and no other
-- webhook moves the message.
CREATE TABLE numbered_actions (
    id           INTEGER PRIMARY KEY, -- rises in the order in which actions are stored
    message      INTEGER NOT NULL,
    account      INTEGER NOT NULL,
    webhook      INTEGER NOT NULL,    -- 0 if it was requested through the API,
    event        INTEGER NOT NULL,    -- and then this is 0 too
    succeeded    BOOLEAN NOT NULL,    -- the delivery did, rather than died
    since        INTEGER NOT NULL,
    -- What was asked, and what is left of that.
    asked_add    TEXT NOT NULL,
    asked_remove TEXT NOT NULL,
    asked_move   TEXT NOT NULL,
    add_flags    TEXT NOT NULL,
    remove_flags TEXT NOT NULL,
    move_to      TEXT NOT NULL,
    done         INTEGER NOT NULL DEFAULT 0,     -- when it ended; 0 while it waits
    due          INTEGER NOT NULL DEFAULT 0,
    tries        INTEGER NOT NULL DEFAULT 0,
    refusals     INTEGER NOT NULL DEFAULT 0,     -- the tries at which the server was not away
    cause        TEXT NOT NULL DEFAULT '',       -- why the latest try failed
    failure      TEXT NOT NULL DEFAULT '',       -- why a part was given up
    lapsed       BOOLEAN NOT NULL DEFAULT FALSE, -- that was no fault: for example, the message had gone
    source       INTEGER NOT NULL DEFAULT 0,     -- the folder that a move has begun from,
    validity     INTEGER NOT NULL DEFAULT 0,     -- and the target's UIDVALIDITY
    next_uid     INTEGER NOT NULL DEFAULT 0,     -- and next UID just before
    removed      BOOLEAN NOT NULL DEFAULT FALSE, -- it has moved its message, or marked it as deleted
    -- The folder that it has moved its message to, and the UIDs among which that lies.
    target          INTEGER NOT NULL DEFAULT 0,
    target_validity INTEGER NOT NULL DEFAULT 0,
    first_uid       INTEGER NOT NULL DEFAULT 0,
    last_uid        INTEGER NOT NULL DEFAULT 0
);
INSERT INTO numbered_actions (id, message, account, webhook, event, succeeded, since, asked_add, asked_remove, asked_move,
    add_flags, remove_flags, move_to, done, due, tries, cause, failure, source, validity, next_uid, removed)
SELECT row_number() OVER (ORDER BY since, webhook, message), message, account, webhook, event, succeeded, since, add_flags, '', move_to,
    add_flags, '', move_to, done, due, tries, cause, failure, source, validity, next_uid, removed
FROM actions;
DROP TABLE actions;
ALTER TABLE numbered_actions RENAME TO actions;

INSERT INTO counters (name, value) SELECT 'actions', id FROM actions ORDER BY id DESC LIMIT 1;
-- On PostgreSQL: CREATE SEQUENCE action_numbers;
-- On PostgreSQL: SELECT setval('action_numbers', value) FROM counters WHERE name = 'actions';

CREATE INDEX actions_of_message ON actions (message, id);
CREATE INDEX actions_of_account ON actions (account, id);
CREATE INDEX actions_of_webhook ON actions (webhook, message) WHERE message <> -1;
CREATE INDEX owed_actions ON actions (account, due, id) WHERE done = 0;
CREATE INDEX owed_actions_of_message ON actions (message, id) WHERE done = 0;
CREATE INDEX owed_requests ON actions (account, id) WHERE done = 0 AND webhook = 0;
CREATE INDEX failed_actions ON actions (done) WHERE failure <> '';
