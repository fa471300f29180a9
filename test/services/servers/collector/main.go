// Command collector runs the OpenTelemetry Collector's OTLP receiver for the service tests.
//
// It takes the receiver's configuration as JSON and the path of a file. Each request is appended to
// the file as one line of OTLP JSON before the receiver confirms it.
package main

import (
	"context"
	"encoding/json"
	"log"
	"os"

	"go.opentelemetry.io/collector/component/componenttest"
	"go.opentelemetry.io/collector/confmap"
	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/collector/pdata/plog"
	"go.opentelemetry.io/collector/receiver/otlpreceiver"
	"go.opentelemetry.io/collector/receiver/receivertest"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: collector CONFIG_JSON OUTPUT_FILE")
	}
	var settings map[string]any
	check(json.Unmarshal([]byte(os.Args[1]), &settings))
	factory := otlpreceiver.NewFactory()
	config := factory.CreateDefaultConfig()
	check(confmap.NewFromStringMap(settings).Unmarshal(config))

	output, err := os.OpenFile(os.Args[2], os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	check(err)
	sink, err := consumer.NewLogs(func(_ context.Context, logs plog.Logs) error {
		request, err := (&plog.JSONMarshaler{}).MarshalLogs(logs)
		if err == nil {
			// The newline comes first, to end a line that was torn by a kill.
			_, err = output.Write(append([]byte{'\n'}, request...))
		}
		return err
	})
	check(err)

	ctx := context.Background()
	receiver, err := factory.CreateLogs(ctx, receivertest.NewNopSettings(factory.Type()), config, sink)
	check(err)
	check(receiver.Start(ctx, componenttest.NewNopHost()))
	log.Print("collector is ready")
	select {}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
