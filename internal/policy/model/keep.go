package model

import "errors"

// KeepSecret stands in place of a secret, and keeps the stored one. It lets a
// configuration adopt an object whose secrets cannot be read back.
const KeepSecret Secret = "(keep the stored secret)"

// SecretKeeper is a [SecretHolder] that can take secrets over from its previous value.
type SecretKeeper interface {
	// KeepSecrets replaces each [KeepSecret]. old is nil for a new object.
	KeepSecrets(old Object) Problems
}

// keepSecret never lets a secret follow its object to another address.
func keepSecret(secret *Secret, stored Secret, samePlace bool) error {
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

// KeepSecrets implements [SecretKeeper].
func (s *Server) KeepSecrets(old Object) (ps Problems) {
	was, _ := old.(*Server)
	if was == nil {
		was = new(Server)
	}
	// Other authorities, or another identity, let another party answer at the URL.
	samePeer := s.URL == was.URL && s.CACertificates == was.CACertificates && s.SPIFFEID == was.SPIFFEID
	s.Headers = keepHeaders(&ps, s.Headers, was.Headers, samePeer)
	ps.Check("oauth_client_secret", keepSecret(&s.OAuthClientSecret, was.OAuthClientSecret, samePeer && s.OAuthIssuer == was.OAuthIssuer))
	s.keepEnv(&ps, was)
	return ps
}

// KeepSecrets implements [SecretKeeper].
func (p *IdentityProvider) KeepSecrets(old Object) (ps Problems) {
	was, _ := old.(*IdentityProvider)
	if was == nil {
		was = new(IdentityProvider)
	}
	ps.Check("client_secret", keepSecret(&p.ClientSecret, was.ClientSecret, p.Location() == was.Location()))
	ps.Check("smtp_password", keepSecret(&p.SMTPPassword, was.SMTPPassword, p.SMTPURL == was.SMTPURL))
	return ps
}

// KeepSecrets implements [SecretKeeper]. The hash is kept apart from the user, so it is
// enough to go on saying that there is one.
func (u *User) KeepSecrets(old Object) (ps Problems) {
	if u.Password == KeepSecret {
		if was, _ := old.(*User); was == nil || !was.HasPassword {
			ps.Check("password", keepSecret(&u.Password, "", true))
		}
		u.Password = ""
	}
	return ps
}
