// Package connectpage is the page that a connect link opens: the one part of
// imaphook that its users' customers see. It is one HTML file that needs no script.
//
// It needs no credentials but the link's secret, which it lets no other site learn.
// It sends the browser only to a provider's sign-in and to the link's own redirect
// URL. Its addresses are relative, so it works under any path prefix of a proxy. It
// holds nothing between requests.
package connectpage

import (
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/connect"
	"github.com/imaphook/imaphook/internal/connect/discovery"
	"github.com/imaphook/imaphook/internal/intake"
)

const largestForm = 16 << 10

type site struct {
	connector *connect.Connector
	public    *url.URL
	origins   *http.CrossOriginProtection
	log       *slog.Logger
}

// Mount adds the page to mux. A new public_url needs it mounted anew.
func Mount(mux *http.ServeMux, connector *connect.Connector, cfg *config.Config, log *slog.Logger) {
	s := &site{connector: connector, public: &url.URL{}, origins: http.NewCrossOriginProtection(), log: log}
	// A proxy may change Host. Without a usable public_url, Host alone decides.
	if public, err := url.Parse(cfg.PublicURL); err == nil {
		s.public = public
		_ = s.origins.AddTrustedOrigin(public.Scheme + "://" + public.Host)
	}
	mux.Handle("GET "+connect.PagePath+"{secret...}", s.serve((*visit).show))
	mux.Handle("POST "+connect.PagePath+"{secret...}", s.serve((*visit).submit))
	mux.Handle("GET "+connect.CallbackPath, s.serve((*visit).finishSignIn))
}

// visit is one request, and what is known of it so far.
type visit struct {
	*site
	w      http.ResponseWriter
	r      *http.Request
	secret event.Secret
	link   connect.Link
	// email is what was typed, and offer is set once that has been read.
	email string
	offer *connect.Offer
}

// serve answers with what a step has failed for, unless it has answered itself.
func (s *site) serve(step func(*visit) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		protect(w.Header())
		v := &visit{site: s, w: w, r: r, secret: event.Secret(r.PathValue("secret"))}
		if err := step(v); err != nil {
			v.fail(err)
		}
	}
}

// open finds the link, which must not be spent.
func (v *visit) open() (err error) {
	if v.link, err = v.connector.LinkBySecret(v.r.Context(), v.secret); err != nil {
		return err
	} else if v.link.State != connect.Open {
		return db.ErrLinkSpent
	}
	intake.Trust(v.r, "")
	return nil
}

func (v *visit) makeOffer(server *discovery.Server) error {
	offer, err := v.connector.Offer(v.r.Context(), v.link, v.email, server)
	if err == nil {
		v.offer = &offer
	}
	return err
}

// show asks for the address, and then for the way in. It changes nothing, so a
// mail scanner that opens the link does no harm.
func (v *visit) show() error {
	if err := v.open(); err != nil {
		return err
	}
	query := v.r.URL.Query()
	v.email = query.Get("email")
	if query.Has("email") || v.link.Email != "" {
		var server *discovery.Server
		if query.Has("manual") {
			server = &discovery.Server{}
		}
		if err := v.makeOffer(server); err != nil {
			return err
		}
	}
	v.render(http.StatusOK, v.form(problem{}))
	return nil
}

// submit takes a password, or starts a sign-in. The password goes only to the
// server that the form has shown.
func (v *visit) submit() error {
	if v.origins.Check(v.r) != nil {
		return errOtherSite
	}
	if err := v.open(); err != nil {
		return err
	}
	body, err := io.ReadAll(http.MaxBytesReader(v.w, v.r.Body, largestForm))
	form, malformed := url.ParseQuery(string(body))
	if err != nil || malformed != nil {
		return errBadForm
	}
	v.email = form.Get("email")
	if form.Has("sign_in") {
		return v.startSignIn(form.Get("sign_in"))
	}
	if err := v.makeOffer(serverIn(form)); err != nil {
		return err
	}
	return v.conclude(v.connector.WithPassword(v.r.Context(), v.link, *v.offer, event.Secret(form.Get("password"))))
}

func serverIn(form url.Values) *discovery.Server {
	field := func(name string) string { return strings.TrimSpace(form.Get(name)) }
	port, err := strconv.Atoi(field("port"))
	if field("port") != "" && (err != nil || port == 0) {
		port = -1 // It is refused as out of range.
	}
	return &discovery.Server{Host: strings.ToLower(field("host")), Port: port, TLS: field("tls"), Username: field("username")}
}

// conclude sends the browser on, if an attempt has worked.
func (v *visit) conclude(link connect.Link, err error) error {
	if errors.Is(err, db.ErrLinkSpent) {
		// Another attempt was quicker, or the link has just ended.
		return errors.Join(err, v.open())
	} else if err != nil {
		return err
	}
	v.link = link
	// An operator is shown a warning first.
	if back := v.back(); back != "" && (link.Style != connect.Operator || link.Problem == "") {
		v.redirect(back)
	} else {
		v.render(http.StatusOK, v.done())
	}
	return nil
}

// back returns where the browser goes when it leaves, or nothing.
func (v *visit) back() string {
	switch {
	case v.link.Style != connect.Operator:
		return v.link.ReturnURL()
	case v.link.Account != "":
		return "../account?id=" + url.QueryEscape(v.link.Account)
	}
	return "../"
}

// redirect keeps a relative address so, which http.Redirect would not.
func (v *visit) redirect(to string) {
	v.w.Header().Set("Location", to)
	v.w.WriteHeader(http.StatusSeeOther)
}
