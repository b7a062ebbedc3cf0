-- How many requests the receiver has refused by one of final_statuses since it last accepted one.
ALTER TABLE queues ADD COLUMN refusals INTEGER NOT NULL DEFAULT 0;
-- When the failure URL was last told of such an answer.
ALTER TABLE queues ADD COLUMN refusal_told INTEGER NOT NULL DEFAULT 0;
-- When the latest request of a webhook that has a pace began or ended.
ALTER TABLE queues ADD COLUMN last_request INTEGER NOT NULL DEFAULT 0;

-- For a dead delivery, whether it died of a final status.
ALTER TABLE deliveries ADD COLUMN refused BOOLEAN NOT NULL DEFAULT FALSE;
CREATE INDEX refused_deliveries ON deliveries (webhook, id) WHERE state = 'dead' AND refused;

-- A thread's totals now count its messages by folder and flag. They are summed up again when they are needed.
DELETE FROM conversations;
