package cli

import (
	"context"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/exporters/stdout/stdouttrace"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// newLogger logs to stderr, and thins out a flood of one message unless --debug is set.
func (a *app) newLogger(level zapcore.Level) *zap.Logger {
	settings := zap.NewProductionEncoderConfig()
	settings.EncodeTime = zapcore.ISO8601TimeEncoder
	encoder := zapcore.NewJSONEncoder(settings)
	if a.config.Pretty {
		encoder = zapcore.NewConsoleEncoder(settings)
	}
	out := zapcore.Lock(zapcore.AddSync(a.stderr))
	if a.config.Debug {
		return zap.New(zapcore.NewCore(encoder, out, zap.DebugLevel))
	}
	return zap.New(zapcore.NewSamplerWithOptions(zapcore.NewCore(encoder, out, level), time.Second, 100, 1000))
}

func (a *app) newTracing(ctx context.Context) (trace.TracerProvider, error) {
	if !a.config.Tracing.Enabled || a.config.Tracing.Provider == "passthrough" {
		return noop.NewTracerProvider(), nil
	}
	exporter, err := a.newExporter(ctx)
	if err != nil {
		return nil, err
	}
	// OTEL_SERVICE_NAME and OTEL_RESOURCE_ATTRIBUTES win.
	service, err := resource.Merge(resource.NewSchemaless(attribute.String("service.name", "relsync"), attribute.String("service.version", buildVersion())), resource.Environment())
	if err != nil {
		return nil, err
	}
	provider := sdktrace.NewTracerProvider(sdktrace.WithBatcher(exporter),
		sdktrace.WithSampler(sdktrace.ParentBased(sdktrace.TraceIDRatioBased(a.config.Tracing.SampleRatio))),
		sdktrace.WithResource(service))
	a.closers = append(a.closers, func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
		defer cancel()
		_ = provider.Shutdown(ctx)
	})
	return provider, nil
}

// newExporter leaves what is not set to the standard OTEL_EXPORTER_OTLP variables.
func (a *app) newExporter(ctx context.Context) (sdktrace.SpanExporter, error) {
	c := a.config.Tracing
	var grpcOptions []otlptracegrpc.Option
	var httpOptions []otlptracehttp.Option
	if c.Endpoint != "" {
		grpcOptions, httpOptions = append(grpcOptions, otlptracegrpc.WithEndpoint(c.Endpoint)), append(httpOptions, otlptracehttp.WithEndpoint(c.Endpoint))
	}
	if c.Insecure {
		grpcOptions, httpOptions = append(grpcOptions, otlptracegrpc.WithInsecure()), append(httpOptions, otlptracehttp.WithInsecure())
	}
	switch c.Provider {
	case "otlpgrpc":
		return otlptracegrpc.New(ctx, grpcOptions...)
	case "otlphttp":
		return otlptracehttp.New(ctx, httpOptions...)
	case "stdout":
		return stdouttrace.New()
	}
	return nil, usageError("unknown tracing provider %q: use otlpgrpc, otlphttp, stdout or passthrough", c.Provider)
}
