import { loadPackage } from "../packages.js";

/**
 * A getter that loads an optional native package on first use. It gives `undefined` where the package
 * is left out, has no build for the platform, or is not beside the bundle; every caller has a portable path.
 */
export function optionalNative<Module>(name: string): () => Module | undefined {
  let loaded: { module: Module | undefined } | undefined;
  const load = (): Module | undefined => {
    try {
      return loadPackage<Module>(name);
    } catch {
      return undefined;
    }
  };
  return () => {
    loaded ??= { module: load() };
    return loaded.module;
  };
}
