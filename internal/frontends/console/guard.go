package console

import (
	"crypto/subtle"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
)

const maxFormSize = 64 << 10

func equal(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }

// guard lets through only the browser that was given the token, and only from these pages.
func (c *Console) guard(listener net.Listener, next http.Handler) http.Handler {
	own, origins := listener.Addr().(*net.TCPAddr), http.NewCrossOriginProtection()
	// Cookies do not tell ports apart.
	cookie := &http.Cookie{Name: fmt.Sprint("relsync-", own.Port), Value: c.token, Path: "/", HttpOnly: true, SameSite: http.SameSiteStrictMode}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range map[string]string{
			"Content-Security-Policy": c.view.security, "X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY",
			"Referrer-Policy": "same-origin", "Cache-Control": "no-store", "Cross-Origin-Resource-Policy": "same-origin",
		} {
			w.Header().Set(name, value)
		}
		r.Body = http.MaxBytesReader(w, r.Body, maxFormSize)
		held, _ := r.Cookie(cookie.Name)
		reads := r.Method == http.MethodGet || r.Method == http.MethodHead
		switch {
		case !c.isOwnHost(r.Host, own.IP):
			c.refuse(w, http.StatusForbidden, "This is not the console's address", "Open the address that relsync printed when it started.")
		case reads && equal(r.URL.Query().Get("token"), c.token):
			http.SetCookie(w, cookie)
			http.Redirect(w, r, "/", http.StatusSeeOther)
		case held == nil || !equal(held.Value, c.token):
			c.refuse(w, http.StatusUnauthorized, "This browser has no token", "Open the address that relsync printed when it started. Each start has a new token.")
		case !reads && c.ReadOnly:
			c.refuse(w, http.StatusForbidden, "This console is read-only", "Start one without --read-only to retry or drop.")
		case origins.Check(r) != nil, !reads && !equal(r.PostFormValue("form"), c.formToken):
			c.refuse(w, http.StatusForbidden, "That form is not from this console", "Nothing was changed. Load the page again, and send the form from there.")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// isOwnHost keeps out a site that has pointed its own name at this machine. Any port will do, for a tunnel.
func (c *Console) isOwnHost(header string, own net.IP) bool {
	host, _, err := net.SplitHostPort(header)
	if err != nil {
		host = strings.Trim(header, "[]")
	}
	if ip := net.ParseIP(host); ip != nil {
		return ip.IsLoopback() || ip.Equal(own) || own.IsUnspecified()
	}
	asked, _, _ := net.SplitHostPort(c.Address)
	machine, _ := os.Hostname()
	return host != "" && (strings.EqualFold(host, "localhost") || strings.EqualFold(host, asked) || own.IsUnspecified() && strings.EqualFold(host, machine))
}
