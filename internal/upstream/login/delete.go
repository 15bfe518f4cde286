package login

import (
	"errors"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// DeleteAll deletes a person's stored logins on a host. That includes those to
// servers that they brought, and those that a change to a server has set aside.
func DeleteAll(tx store.Tx, host, human string) error {
	var keys []string
	servers, own := store.StateKey(model.KindHost.Ref(host).Path(), model.KindServer.Segment+"/"), "/links/"+store.Digest(human)
	err := tx.Scan(servers, func(e store.Entry) error {
		if strings.HasSuffix(e.Key, own) {
			keys = append(keys, e.Key)
		}
		return nil
	})
	for _, key := range keys {
		err = errors.Join(err, tx.Delete(key))
	}
	return err
}
