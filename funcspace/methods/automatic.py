from funcspace.methods.classical import Tseng as Anderson

AcceleratedGradient = Automatic = Anderson
