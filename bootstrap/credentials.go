package bootstrap

import (
	"errors"
	"time"
)

const (
	// expiryNotice is how long before its end a certificate is warned of.
	expiryNotice = 30 * 24 * time.Hour
	// expiryReminder is how often that warning is repeated.
	expiryReminder = 24 * time.Hour
)

// reloadCredentials takes in changed tokens and certificates, and says once if
// they are broken.
func (n *Node) reloadCredentials() {
	if n.creds.Tokens == nil && n.creds.TLS == nil {
		return
	}
	broken := false
	var warned time.Time
	for sleep(n.closing, time.Second) {
		before := n.creds.TLS.Expiry()
		err := errors.Join(n.creds.Tokens.Reload(), n.creds.TLS.Reload())
		if err != nil && !broken {
			n.plan.Logger.Warn("keeping the old tokens or certificates", "error", err)
		}
		broken = err != nil

		expires := n.creds.TLS.Expiry()
		if !expires.Equal(before) {
			n.plan.Logger.Info("using a new certificate", "expires", expires)
		}
		if !expires.IsZero() && time.Until(expires) < expiryNotice && time.Since(warned) >= expiryReminder {
			warned = time.Now()
			n.plan.Logger.Warn("the certificate is at or near its end; renew it with tsctl credentials --renew", "expires", expires)
		}
	}
}
