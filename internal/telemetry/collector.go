package telemetry

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/hashicorp/go-retryablehttp"
	"google.golang.org/protobuf/proto"
)

const (
	protobufType = "application/x-protobuf"
	// batchTimeout is how long one batch is tried for.
	batchTimeout = time.Minute
	maxAnswer    = 64 << 10
)

// collector is where one signal is sent, as https://opentelemetry.io/docs/specs/otlp/#otlphttp says.
type collector struct {
	url    string
	header http.Header
	client *retryablehttp.Client
}

func newCollector(endpoint string, header http.Header, timeout time.Duration, secure *tls.Config) *collector {
	return &collector{url: endpoint, header: header, client: &retryablehttp.Client{
		HTTPClient: &http.Client{
			Timeout:   timeout,
			Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: secure, IdleConnTimeout: time.Minute},
			// A redirect would take the headers' credentials along.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
		RetryMax: 8, RetryWaitMin: 250 * time.Millisecond, RetryWaitMax: 10 * time.Second,
		Backoff: retryablehttp.DefaultBackoff, CheckRetry: worthRetrying, ErrorHandler: retryablehttp.PassthroughErrorHandler,
	}}
}

func worthRetrying(ctx context.Context, resp *http.Response, err error) (bool, error) {
	if err != nil {
		return retryablehttp.DefaultRetryPolicy(ctx, resp, err)
	}
	switch resp.StatusCode {
	case http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return true, nil
	}
	return false, nil
}

// post sends a batch, and reads what it can of the answer.
func (c *collector) post(ctx context.Context, batch, answer proto.Message) error {
	body, err := proto.Marshal(batch)
	if err != nil {
		return err
	}
	if c.header.Get("Content-Encoding") == "gzip" {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, _ = w.Write(body) // a buffer never fails
		_ = w.Close()
		body = packed.Bytes()
	}
	ctx, cancel := context.WithTimeout(ctx, batchTimeout)
	defer cancel()
	req, err := retryablehttp.NewRequestWithContext(ctx, http.MethodPost, c.url, body)
	if err != nil {
		return err
	}
	req.Header = c.header.Clone()
	resp, err := c.client.Do(req)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err // without the URL, which may hold a credential
	} else if err != nil {
		return err
	}
	defer resp.Body.Close()
	data, _ := io.ReadAll(io.LimitReader(resp.Body, maxAnswer)) // the status says enough
	if resp.StatusCode/100 != 2 {
		return fmt.Errorf("the collector answered HTTP %d", resp.StatusCode)
	}
	if resp.Header.Get("Content-Type") == protobufType {
		_ = proto.Unmarshal(data, answer)
	}
	return nil
}
