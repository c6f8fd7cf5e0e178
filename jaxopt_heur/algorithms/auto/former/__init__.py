"""The rules of earlier releases, which are kept so that their paused searches and campaigns carry on."""
