package db

import "github.com/imaphook/imaphook/internal/sqldb"

// withinLogRoom returns those of some unneeded copies that this transaction can delete. SQLite
// overwrites what it deletes, so on a nearly full disk a large delete would fail at every try.
// The others get a hold that has expired, and the next sweep goes on with them.
func withinLogRoom(tx sqldb.Runner, ids sqldb.List) (deletable sqldb.List, err error) {
	if len(ids) == 0 || tx.OnPostgres() {
		return ids, nil
	}
	sizes, err := tx.Query(`SELECT c.size FROM EACH(?...) given JOIN copies c ON c.id = given.value ORDER BY given.key`, ids).Numbers()
	if err != nil {
		return nil, err
	}
	left := max(tx.RoomToDelete(), copyChunk)
	for i, size := range sizes {
		if size <= left {
			left -= size
			continue
		}
		if err := cutCopy(tx, ids[i], size, left/copyChunk); err != nil {
			return nil, err
		}
		var holds []any
		for _, id := range ids[i:] {
			holds = append(holds, id, int64(0), int64(0))
		}
		return ids[:i], tx.Insert("copy_holds (copy, holder, expires)", holds)
	}
	return ids, nil
}

// cutCopy deletes so many chunks from the end of a copy, which is then no message's copy any more.
func cutCopy(tx sqldb.Runner, id, size, chunks int64) error {
	if chunks == 0 {
		return nil
	}
	kept := (size+copyChunk-1)/copyChunk - chunks
	if err := tx.Exec(`UPDATE copies SET message = 0, size = ? WHERE id = ?`, kept*copyChunk, id); err != nil {
		return err
	}
	return tx.Exec(`DELETE FROM copy_chunks WHERE copy = ? AND number >= ?`, id, kept)
}
