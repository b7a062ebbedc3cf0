package client

import (
	"context"
	"errors"
)

// IsRefusal reports whether err is a *Refusal, after which the connection still works.
func IsRefusal(err error) bool {
	_, ok := errors.AsType[*Refusal](err)
	return ok
}

// HungUp reports whether err is the end of conn, and neither the end of ctx nor a server's
// request to wait explains it. The last command may then have caused it.
func HungUp(ctx context.Context, conn *Conn, err error) bool {
	return err != nil && errors.Is(err, conn.Err()) && ctx.Err() == nil && Wait(err) == 0
}
