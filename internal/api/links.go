package api

import (
	"net/http"

	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/intake"
	"github.com/imaphook/imaphook/internal/link"
)

// MountLinks adds the route of the signed links in callbacks. A link is its own credential.
func MountLinks(mux *http.ServeMux, parts Parts) {
	routes := parts.behind(nil)
	mux.HandleFunc("GET "+link.Pattern, func(w http.ResponseWriter, r *http.Request) {
		setSafeHeaders(w.Header())
		w.Header().Set("Referrer-Policy", "no-referrer")
		if err := followLink(&call{Request: r, ctx: r.Context(), w: w, scoped: routes}); err != nil {
			problem := apierr.From(err)
			// The holder of a link is no operator, and learns nothing of the servers behind it.
			if problem.Status >= http.StatusInternalServerError {
				parts.Log.Warn("a link could not be served", "id", r.PathValue("id"), "error", err)
				problem = &apierr.Error{Status: problem.Status, Text: "the mail cannot be read just now; try again later"}
			}
			http.Error(w, problem.Error(), problem.Status)
		}
	})
}

func followLink(c *call) error {
	m, file, err := c.Query.Linked(c.ctx, c.PathValue("id"), c.PathValue("expires"), c.PathValue("signature"))
	if err != nil {
		return err
	}
	intake.Trust(c.Request, m.AccountID)
	if file != nil {
		return c.sendFile(*file)
	}
	return c.sendSource(m)
}
