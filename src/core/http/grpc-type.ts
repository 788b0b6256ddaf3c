/** Whether a Content-Type is that of gRPC. Those of gRPC-Web are not, since it is ordinary HTTP. */
export function isGrpcType(type: string | undefined): boolean {
  return type === 'application/grpc' || (type !== undefined && /^application\/grpc(?:$|[+;])/i.test(type));
}
