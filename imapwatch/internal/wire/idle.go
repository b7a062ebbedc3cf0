package wire

// fakeGreeting is the first line that each new go-imap client reads.
const fakeGreeting = "* OK " + fakeCapabilities + "\r\n"

// ReadIdle handles responses until IDLE or the connection ends. Call it when the
// server has accepted IDLE and go-imap's reader has ended.
//
// A go-imap client holds 9 KiB of buffers, which would be half the memory of an idle
// connection. So when the server accepts IDLE, Read returns io.EOF, which shuts that client
// down and leaves the socket open. After ReadIdle the caller makes a new client. Its tags
// start again from 1, which servers must accept (RFC 9051, section 2.2.1).
func (c *Conn) ReadIdle() {
	for scratch := make([]byte, 128); c.detached.Load(); {
		if err := c.handleNext(scratch); err != nil {
			_ = c.end(err)
			c.detached.Store(false)
		}
	}
	c.forwarded = []byte(fakeGreeting)
}

// EndIdle sends DONE, unless no IDLE is running. A failure ends the connection.
func (c *Conn) EndIdle() {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.mu.Lock()
	needsDone := c.needsDone
	if needsDone {
		c.expectReply()
	}
	c.mu.Unlock()
	if needsDone {
		_ = c.send([]byte("DONE\r\n"))
	}
}
