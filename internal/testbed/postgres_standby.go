package testbed

import (
	"context"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"
)

// Standby starts a copy of the server that follows it by streaming replication.
// If synchronous, the server's commits wait for the copy from then on.
func (pg *PG) Standby(synchronous bool) *PG {
	t := pg.t
	t.Helper()
	standby := &PG{t: t, bin: pg.bin, data: filepath.Join(tempDir(t), "data"), flush: pg.flush, owner: pg.owner}
	pg.owner.mkdir(t, standby.data)
	run(t, pg.owner.command(filepath.Join(pg.bin, "pg_basebackup"), "-D", standby.data, "-h", loopback, "-p", strconv.Itoa(pg.Port),
		"-U", "postgres", "--write-recovery-conf", "--checkpoint=fast", "--no-sync"))
	retry(t, func() error {
		standby.Port = FreePort(t)
		return standby.launch()
	})
	state := "async"
	if synchronous {
		state = "sync"
		pg.set("synchronous_standby_names", "*")
	}
	Until(t, "the standby to follow", func() bool {
		return pg.ask(`SELECT sync_state FROM pg_stat_replication WHERE state = 'streaming'`) == state
	})
	return standby
}

// StopFollowing makes a standby miss all that is committed from now on.
func (pg *PG) StopFollowing() {
	pg.t.Helper()
	pg.set("primary_conninfo", "")
	Until(pg.t, "replication to end", func() bool { return pg.ask(`SELECT pid FROM pg_stat_wal_receiver`) == "" })
}

// Promote makes a standby the primary.
func (pg *PG) Promote() {
	pg.t.Helper()
	if pg.ask(`SELECT pg_promote()`) != "t" {
		pg.t.Fatalf("the standby was not promoted")
	}
}

// Crash ends the server at once, in the middle of whatever it is doing.
func (pg *PG) Crash() {
	pg.t.Helper()
	must(pg.t, "crash PostgreSQL", syscall.Kill(pg.PID(), syscall.SIGQUIT))
	<-pg.process.exited
}

func (pg *PG) set(name, value string) {
	pg.t.Helper()
	pg.ask(`ALTER SYSTEM SET ` + name + ` = '` + value + `'`)
	pg.ask(`SELECT pg_reload_conf()`)
}

// ask runs a statement, and returns its first value if it has one.
func (pg *PG) ask(statement string) string {
	pg.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	conn, err := pgconn.Connect(ctx, pg.url("postgres"))
	must(pg.t, "connect to PostgreSQL", err)
	defer conn.Close(ctx)
	results, err := conn.Exec(ctx, statement).ReadAll()
	must(pg.t, statement, err)
	if len(results[0].Rows) == 0 {
		return ""
	}
	return string(results[0].Rows[0][0])
}

// AwaitStandby waits until the server's standby has all that is committed so far.
func (pg *PG) AwaitStandby() {
	pg.t.Helper()
	end := pg.ask(`SELECT pg_current_wal_lsn()`)
	Until(pg.t, "the standby to catch up", func() bool { return pg.ask(`SELECT flush_lsn >= '`+end+`' FROM pg_stat_replication`) == "t" })
}
