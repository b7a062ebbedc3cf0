-- What the readers of the event log need watchers to do, although no webhook may ask for it.
CREATE TABLE interests (
    account INTEGER NOT NULL, -- 0 for all accounts
    need    TEXT NOT NULL,
    folder  TEXT NOT NULL,    -- empty unless the need is about one folder
    expires INTEGER NOT NULL,
    PRIMARY KEY (account, need, folder)
) WITHOUT ROWID;
