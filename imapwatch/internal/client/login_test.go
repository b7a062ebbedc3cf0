package client

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestLogin(t *testing.T) {
	for name, c := range map[string]struct {
		o     Options
		steps []string
	}{
		"capabilities only after login": {Options{}, []string{
			"* OK", "C: CAPABILITY", "* CAPABILITY IMAP4rev1", "TAG OK", "C: LOGIN", `TAG OK [Error="x]"] in`, "C: CAPABILITY", "* CAPABILITY IDLE", "TAG OK",
		}},
		"8-bit password as a literal": {Options{Password: "pä"}, []string{
			"* OK [CAPABILITY IMAP4rev2]", "C: LOGIN…{3}", "+", "C: pä\r", "TAG OK [CAPABILITY IDLE]",
		}},
		"8-bit password by PLAIN": {Options{Password: "pä"}, []string{
			"* OK [CAPABILITY AUTH=PLAIN]", "C: AUTHENTICATE PLAIN\r", "+ go ahead", "C: AABww6Q=", "TAG OK [CAPABILITY IDLE]",
		}},
		"CRAM-MD5 as in RFC 2195, once LOGIN is refused": {Options{Username: "tim", Password: "tanstaaftanstaaf"}, []string{
			"* OK [CAPABILITY AUTH=CRAM-MD5]", "C: LOGIN", "TAG NO not here", "C: AUTHENTICATE CRAM-MD5",
			"+ PDE4OTYuNjk3MTcwOTUyQHBvc3RvZmZpY2UucmVzdG9uLm1jaS5uZXQ+", "C: dGltIGI5MTNhNjAyYzdlZGE3YTQ5NWI0ZTZlNzMzNGQzODkw", "TAG OK [CAPABILITY IDLE]",
		}},
		"no CRAM-MD5 where LOGIN serves": {Options{}, []string{"* OK [CAPABILITY AUTH=CRAM-MD5]", "C: LOGIN", "TAG OK [CAPABILITY IDLE]"}},
		"ID for NetEase": {Options{Host: "imap.163.com"}, []string{
			"* OK [CAPABILITY ID]", "C: LOGIN", "TAG OK [CAPABILITY IDLE]", "C:  ID (", `* ID ("name" NIL)`, "TAG OK",
		}},
	} {
		t.Run(name, func(t *testing.T) {
			s, err := script(t, c.o, c.steps...)
			check(t, err)
			if !s.Can().Idle {
				t.Error("IDLE was not learnt")
			}
		})
	}
}

func TestLoginRefusals(t *testing.T) {
	for reply, want := range map[string]struct {
		credentials bool
		wait        time.Duration
	}{
		"TAG NO [AUTHENTICATIONFAILED] no":                                                {true, 0},
		"TAG NO hunter2 is \x1b\xffwrong":                                                 {true, 0},
		"TAG NO [UNAVAILABLE] later":                                                      {false, 0},
		"TAG NO [INUSE] later":                                                            {false, 0},
		"* BYE what is LOGIN hunter2":                                                     {false, 0},
		"TAG NO [LIMIT] slow down":                                                        {false, connectionLimitWait},
		"TAG NO [ALERT] Too many simultaneous connections.":                               {false, connectionLimitWait},
		"TAG BAD Request is throttled. Suggested Backoff Time: 1500 milliseconds":         {false, 1500 * time.Millisecond},
		"* BYE Request is throttled. Suggested Backoff Time: 99999999999999 milliseconds": {false, longestWait},
	} {
		_, err := script(t, Options{Password: "hunter2"}, "* OK [CAPABILITY IMAP4rev1]", "C: LOGIN", reply)
		if err == nil || errors.Is(err, ErrCredentials) != want.credentials || Wait(err) != want.wait ||
			strings.Contains(err.Error(), "hunter2") || strings.Contains(err.Error(), "\x1b") {
			t.Errorf("%q: got %v, wait %v", reply, err, Wait(err))
		}
	}
}

func TestDialFailures(t *testing.T) {
	for want, c := range map[string]struct {
		o     Options
		steps []string
	}{
		"PREAUTH":          {Options{StartTLS: true}, []string{"* PREAUTH hi"}},
		"between STARTTLS": {Options{StartTLS: true}, []string{"* OK", "C: STARTTLS", "TAG OK\r\n* CAPABILITY X"}},
		"refused STARTTLS": {Options{StartTLS: true}, []string{"* OK", "C: STARTTLS", "TAG BAD"}},
		"TLS handshake":    {Options{ImplicitTLS: true}, []string{"wait", "wait", "wait", "wait"}},
		"tls: starttls":    {Options{}, []string{"* OK [CAPABILITY LOGINDISABLED AUTH=PLAIN]"}},
		"tls: implicit":    {Options{}, nil},
		"not IMAP":         {Options{}, []string{"220 mail ESMTP"}},
		"neither XOAUTH2":  {Options{Token: "t"}, []string{"* OK [CAPABILITY AUTH=PLAIN]"}},
		"check the user": {Options{Token: "t"}, []string{
			"* OK [CAPABILITY SASL-IR AUTH=XOAUTH2]", "C: XOAUTH2 dXNlcj0BYXV0aD1CZWFyZXIgdAEB", "+ e30=", "C: \r\n", "TAG NO bad token",
		}},
		"password or token": {Options{Token: "t"}, []string{
			"* OK [CAPABILITY SASL-IR AUTH=OAUTHBEARER]", "C: OAUTHBEARER ", "+ e30=", "C: AQ==", "TAG NO bad token",
		}},
	} {
		synctest.Test(t, func(t *testing.T) {
			if _, err := script(t, c.o, c.steps...); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}

func TestSilenceEndsTheConnection(t *testing.T) {
	chatter := slices.Repeat([]string{"wait", "* OK still here", "* 3 EXISTS", "* 1 FETCH (FLAGS ())"}, 9)
	fetch := func(c *Conn) error { return c.Fetch([]uint32{1}, Items{}, func(*Message) {}) }
	for name, c := range map[string]struct {
		steps []string
		do    func(*Conn) error
	}{
		"unread command": {[]string{"wait", "wait", "wait", "wait"}, (*Conn).Noop},
		"chatter":        {append([]string{"C: FETCH"}, chatter...), fetch},
		"half a literal": {[]string{"C: FETCH", "* 1 FETCH (BODY[] {99}"}, fetch},
		"IDLE":           {[]string{"C: IDLE"}, (*Conn).StartIdle},
		"DONE":           {[]string{"C: IDLE", "+", "C: DONE"}, func(c *Conn) error { return errors.Join(c.StartIdle(), c.StopIdle()) }},
	} {
		synctest.Test(t, func(t *testing.T) {
			s, began := loggedIn(t, "", c.steps...), time.Now()
			err := c.do(s.Conn)
			synctest.Wait()
			if !errors.Is(err, os.ErrDeadlineExceeded) || time.Since(began) != defaultTimeout || s.heard()&Closed == 0 {
				t.Errorf("%s: got %v after %v", name, err, time.Since(began))
			}
		})
	}
}

func TestSlowReplyIsNoSilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		steps := append([]string{"C: FETCH", "* 1 FETCH (UID 1 BODY[]<0> {9}"}, slices.Repeat([]string{"wait", "x…"}, 9)...)
		data, err := loggedIn(t, "", append(steps, ")", "wait", "TAG OK")...).ReadAt(1, "", 0, 20)
		if err != nil || len(data) != 9 {
			t.Errorf("got %q, %v", data, err)
		}
	})
}

func TestIdle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := loggedIn(t, "IDLE NOTIFY",
			"C: NOTIFY SET (SELECTED", "TAG OK", "C: NOOP", "C: NOTIFY NONE", "C: NOTIFY SET", "T2 OK", "T3 OK", "TAG OK",
			"C: IDLE", "+ idling", "* 4 EXISTS", "* VANISHED 1", "* 1 FETCH (FLAGS (a]))", "* NEWS x", "+ again", "C: DONE", "TAG OK",
			"C: IDLE", "+", "TAG OK enough",
			"C: NOOP", "* OK [NOTIFICATIONOVERFLOW]", "TAG OK",
			"C: IDLE", "TAG BAD no",
			"C: NOOP", "TAG BAD User is authenticated but not connected.")
		expect := func(want Notice) {
			t.Helper()
			time.Sleep(time.Hour)
			if got := s.heard(); got != want {
				t.Errorf("got notices %b, want %b", got, want)
			}
		}
		check(t, s.Notify())
		check(t, s.Notify())
		expect(0)
		for _, want := range []Notice{Arrived | Expunged | Flagged, Arrived} {
			check(t, s.StartIdle())
			expect(want)
			check(t, s.StopIdle())
		}
		check(t, s.Noop())
		expect(Elsewhere)
		if err := s.StartIdle(); !IsRefusal(err) || s.Notifying() {
			t.Errorf("got %v, notifying %v", err, s.Notifying())
		}
		if err := s.Noop(); err == nil || IsRefusal(err) || s.Err() == nil {
			t.Errorf("got %v", err)
		}
		expect(Closed)
	})
}
