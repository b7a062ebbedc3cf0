package session

import (
	"errors"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

func TestBackoff(t *testing.T) {
	refused := fmt.Errorf("log in: %w", client.ErrCredentials)
	for err, waits := range map[error][]time.Duration{
		io.EOF:  {1, 2, 4, 8, 16, 32, 60, 60, 60},
		refused: {1, 120, 240, 480, 960, 1800, 1800},
	} {
		var b Backoff
		for i, seconds := range waits {
			if got, most := b.After(err), seconds*time.Second; got > most || got < most*4/5 {
				t.Errorf("wait %d after %v = %v, want a little under %v", i+1, err, got, most)
			}
		}
		if errors.Is(err, client.ErrCredentials) != (b.refusals > 0) {
			t.Errorf("%v counted %d refusals", err, b.refusals)
		}
	}
}
