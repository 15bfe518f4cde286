package model

import "errors"

// KeepSecret stands in place of a secret, and keeps the stored one. It lets a
// configuration adopt an object whose secrets cannot be read back.
const KeepSecret Secret = "(keep the stored secret)"

// Heir is a [SecretHolder] that can take secrets over from its previous value.
type Heir interface {
	// Inherit replaces each [KeepSecret]. old is nil for a new object.
	Inherit(old Object) Problems
}

// inherit never lets a secret follow its object to another address.
func inherit(secret *Secret, stored Secret, samePlace bool) error {
	switch {
	case *secret != KeepSecret:
		return nil
	case stored == "":
		return errors.New("there is no stored secret to keep: give its value")
	case !samePlace:
		return errors.New("a stored secret is not sent to a new address, or to one whose certificate is checked differently: give its value")
	}
	*secret = stored
	return nil
}

// Inherit implements [Heir].
func (s *Server) Inherit(old Object) (ps Problems) {
	was, _ := old.(*Server)
	if was == nil {
		was = new(Server)
	}
	// Other authorities, or another identity, let another party answer at the URL.
	samePeer := s.URL == was.URL && s.CACertificates == was.CACertificates && s.SPIFFEID == was.SPIFFEID
	s.Headers = inheritHeaders(&ps, s.Headers, was.Headers, samePeer)
	ps.Check("oauth_client_secret", inherit(&s.OAuthClientSecret, was.OAuthClientSecret, samePeer && s.OAuthIssuer == was.OAuthIssuer))
	s.inheritEnv(&ps, was)
	return ps
}

// Inherit implements [Heir].
func (p *IdentityProvider) Inherit(old Object) (ps Problems) {
	was, _ := old.(*IdentityProvider)
	if was == nil {
		was = new(IdentityProvider)
	}
	ps.Check("client_secret", inherit(&p.ClientSecret, was.ClientSecret, p.Location() == was.Location()))
	ps.Check("smtp_password", inherit(&p.SMTPPassword, was.SMTPPassword, p.SMTPURL == was.SMTPURL))
	return ps
}

// Inherit implements [Heir]. The hash is kept apart from the user, so it is
// enough to go on saying that there is one.
func (u *User) Inherit(old Object) (ps Problems) {
	if u.Password == KeepSecret {
		if was, _ := old.(*User); was == nil || !was.HasPassword {
			ps.Check("password", inherit(&u.Password, "", true))
		}
		u.Password = ""
	}
	return ps
}
