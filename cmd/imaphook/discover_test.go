package main

import (
	"net"
	"testing"

	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/testbed"
)

var shared testbed.Shared

// TestMain has init's look-ups answered by a name server that knows two domains.
func TestMain(m *testing.M) {
	defer shared.Close()
	dns := testbed.NewDNS(shared.Main())
	dns.SRV("_imap._tcp.shop.example", 0, "mail.hoster.example", 1143)
	dns.MX("office.example", 0, "office-example.mail.protection.outlook.com")
	net.DefaultResolver = dns.Resolver
	m.Run()
}

func TestInitFindsTheServer(t *testing.T) {
	s := &site{t: t, dir: t.TempDir()}
	s.do("init", "ann@nowhere.example", localCallback).exits(2, "was not found; give --host")
	s.do("init", "ann@shop.example", localCallback).exits(0, "Found the IMAP server mail.hoster.example", "It is outside shop.example")
	if cfg, err := config.Load(s.path("config.yaml")); err != nil || cfg.Accounts[0].IMAP.Port != 1143 || cfg.Accounts[0].IMAP.TLS != "starttls" {
		t.Errorf("the file is %+v, %v", cfg, err)
	}
	s.do("init", "ann@office.example", localCallback, "--client-id", "1", "--force").exits(0, "at outlook.office365.com", "oauth login ann")
	s.do("init", "ann@shop.example", localCallback, "--client-id", "1", "--force").exits(2, "gmail and microsoft")
}
