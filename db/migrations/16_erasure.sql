-- When the account's erasure was recorded; 0 until then. The row outlasts that only while
-- account.stopped is owed, and its definition then holds what that callback tells of it.
ALTER TABLE accounts ADD COLUMN erased INTEGER NOT NULL DEFAULT 0;
-- Its mail has been deleted.
ALTER TABLE accounts ADD COLUMN emptied BOOLEAN NOT NULL DEFAULT FALSE;
CREATE INDEX erased_accounts ON accounts (number) WHERE erased > 0;

-- What lets a purge find its own rows without reading the others.
CREATE INDEX actions_of_webhook ON actions (webhook, message) WHERE message <> -1;
CREATE INDEX delivered_messages_of_webhook ON delivered_messages (webhook, message) WHERE message <> -1;
CREATE INDEX copies_of_account ON copies (account, id);
CREATE INDEX copy_uses_of_webhook ON copy_uses (webhook, delivery);
CREATE INDEX failures_of_account ON failures (account);
CREATE INDEX alarms_of_account ON alarms (account);
CREATE INDEX connect_links_of_owner ON connect_links (owner, number);
CREATE INDEX connect_links_of_account ON connect_links (account);
DROP INDEX batched_deliveries;
CREATE INDEX batched_deliveries ON deliveries (batch) WHERE batch <> 0;
