-- A message's headers, bodies and content, once for all its events.
ALTER TABLE contents RENAME TO event_contents;

CREATE TABLE contents (
    message INTEGER NOT NULL,
    part    INTEGER NOT NULL, -- 1 for the headers, 2 for the bodies, 4 for the content; see below for 8
    content BLOB NOT NULL,
    PRIMARY KEY (message, part)
);

-- A delivery's claim on its message's contents. It ends when the delivery succeeds or is removed.
CREATE TABLE content_uses (
    delivery INTEGER PRIMARY KEY,
    message  INTEGER NOT NULL,
    parts    INTEGER NOT NULL -- it keeps the rows whose part has one of these bits
);
CREATE INDEX content_uses_of_message ON content_uses (message);

-- Earlier releases stored a row for each event, and not which parts it has. So such a row
-- gets the bit 8, with the event's id above it, and serves only the deliveries that exist now.
INSERT INTO content_uses (delivery, message, parts)
SELECT d.id, e.message, 15
FROM event_contents c JOIN events e ON e.id = c.event
JOIN deliveries d ON d.id BETWEEN c.event * 1000000 AND c.event * 1000000 + 999999
WHERE e.message <> 0 AND d.state <> 'delivered' AND e.type NOT IN ('message.updated', 'message.folder_removed', 'message.deleted');

INSERT INTO contents (message, part, content)
SELECT kept.message, kept.event * 16 + 8, c.content
FROM (
    SELECT used.message, used.event, min(used.event) OVER (PARTITION BY used.message, octet_length(c.content)) AS earliest
    FROM (SELECT DISTINCT message, delivery / 1000000 AS event FROM content_uses) used JOIN event_contents c ON c.event = used.event
) kept JOIN event_contents c ON c.event = kept.event
WHERE kept.event = kept.earliest OR c.content <> (SELECT content FROM event_contents WHERE event = kept.earliest);

DROP TABLE event_contents;

-- A process's claim on a copy that it is writing or reading.
CREATE TABLE copy_holds (
    copy    INTEGER NOT NULL,
    holder  INTEGER NOT NULL, -- random; 0 for a copy that only waits to be removed
    expires INTEGER NOT NULL, -- on the database's clock, unless it is renewed
    PRIMARY KEY (copy, holder)
) WITHOUT ROWID;
ALTER TABLE copies DROP COLUMN kept_until;

-- From now on, a row of copy_uses exists only while its delivery has not succeeded or has links
-- that work. Its links_until goes back to 0 when they expire.
CREATE INDEX linked_copy_uses ON copy_uses (links_until) WHERE links_until > 0;
DELETE FROM copy_uses WHERE links_until = 0
    AND NOT EXISTS (SELECT 1 FROM deliveries d WHERE d.id = copy_uses.delivery AND d.state <> 'delivered');

-- A message has one copy at most. The others, and those that nothing needs, are to be removed.
UPDATE copies SET message = 0 WHERE EXISTS (SELECT 1 FROM copies other WHERE other.message = copies.message AND other.id < copies.id);
INSERT INTO copy_holds (copy, holder, expires)
SELECT id, 0, 0 FROM copies WHERE NOT EXISTS (SELECT 1 FROM copy_uses u WHERE u.message = copies.message);
