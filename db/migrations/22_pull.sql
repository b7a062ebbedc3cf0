-- The random number of the latest lease under which a consumer has pulled the delivery; 0 for none.
ALTER TABLE deliveries ADD COLUMN lease INTEGER NOT NULL DEFAULT 0;
-- That lease has no outcome yet. The delivery waits among the retries, and is due when the lease ends.
ALTER TABLE deliveries ADD COLUMN leased BOOLEAN NOT NULL DEFAULT FALSE;
CREATE INDEX leased_deliveries ON deliveries (webhook, due) WHERE leased;
