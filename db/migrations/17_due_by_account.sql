-- A queue finds each account's due deliveries without reading those of the others.
DROP INDEX due_deliveries;
CREATE INDEX due_deliveries ON deliveries (webhook, lane, account, due, id) WHERE state = 'waiting';
