const OPTION_NAME =
  /(?<!onsumer )"(maxBytes|whenFull|maxAge|alertBytes|maxMessageBytes|rotateThreshold)(?:Ms)?"/g;

/** The library's messages name its options. Here the user has flags, so they must name those. */
export function withFlagNames(message: string): string {
  const asFlag = (name: string) => `--${name.replace(/[A-Z]/g, "-$&").toLowerCase()}`;
  return message
    .replace(OPTION_NAME, (_quoted, name: string) => asFlag(name))
    .replace('onDamage: "skip"', "--on-damage skip");
}
