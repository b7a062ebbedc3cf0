-- The people whom an account has exchanged mail with.
CREATE TABLE contacts (
    account    INTEGER NOT NULL,
    address    BLOB NOT NULL,    -- as filters compare it; bytes, so that both engines sort it alike
    id         INTEGER NOT NULL, -- a hash of the account and the address
    searched   TEXT NOT NULL,    -- the address and the name, without case
    first_mail INTEGER NOT NULL, -- Unix seconds
    last_mail  INTEGER NOT NULL,
    received   INTEGER NOT NULL, -- how many messages came from the contact
    sent       INTEGER NOT NULL, -- and how many went to it
    held       BOOLEAN NOT NULL, -- its event waits until older mail has been indexed
    detail     BLOB NOT NULL,
    PRIMARY KEY (account, address)
) WITHOUT ROWID;
CREATE INDEX contacts_by_id ON contacts (id);
CREATE INDEX contacts_by_address ON contacts (address, account);
CREATE INDEX held_contacts ON contacts (account, id) WHERE held;

-- The account's messages below this key are not in its contacts yet; 0 once all are.
-- Its watcher adds them in small steps.
ALTER TABLE mailboxes ADD COLUMN contacts_below INTEGER NOT NULL DEFAULT 0;
UPDATE mailboxes SET contacts_below = coalesce(
    (SELECT max(id) + 1 FROM messages WHERE id >= mailboxes.account * 68719476736 AND id < (mailboxes.account + 1) * 68719476736), 0);
