<ForceField>
  <Info>
    <Reference>Amber's chloroform (CHCL3BOX and frcmod.chcl3), from AmberTools, whose authors have placed the parameters in the public domain.</Reference>
  </Info>
  <AtomTypes>
    <Type name="chloroform-Cl1" element="Cl" mass="35.4532" class="chloroform-Cl1" />
    <Type name="chloroform-C2" element="C" mass="12.01078" class="chloroform-C2" />
    <Type name="chloroform-H5" element="H" mass="1.007947" class="chloroform-H5" />
  </AtomTypes>
  <Residues>
    <Residue name="CLF">
      <Atom name="Cl1" type="chloroform-Cl1" />
      <Atom name="C2" type="chloroform-C2" />
      <Atom name="Cl3" type="chloroform-Cl1" />
      <Atom name="Cl4" type="chloroform-Cl1" />
      <Atom name="H5" type="chloroform-H5" />
      <Bond atomName1="Cl1" atomName2="C2" />
      <Bond atomName1="C2" atomName2="Cl3" />
      <Bond atomName1="C2" atomName2="Cl4" />
      <Bond atomName1="C2" atomName2="H5" />
    </Residue>
  </Residues>
  <HarmonicBondForce>
    <Bond type1="chloroform-C2" type2="chloroform-H5" length="0.11" k="284512" />
    <Bond type1="chloroform-C2" type2="chloroform-Cl1" length="0.1758" k="194472.32" />
  </HarmonicBondForce>
  <HarmonicAngleForce>
    <Angle type1="chloroform-Cl1" type2="chloroform-C2" type3="chloroform-H5" angle="1.87937134" k="318.8208" />
    <Angle type1="chloroform-Cl1" type2="chloroform-C2" type3="chloroform-Cl1" angle="1.94255229" k="650.1936" />
  </HarmonicAngleForce>
  <PeriodicTorsionForce />
  <NonbondedForce coulomb14scale="0.8333333333" lj14scale="0.5">
    <Atom type="chloroform-Cl1" charge="0.0396" sigma="0.3563594873" epsilon="1.3598" />
    <Atom type="chloroform-C2" charge="-0.3847" sigma="0.3399669508" epsilon="0.4577295996" />
    <Atom type="chloroform-H5" charge="0.2659" sigma="0.2114993557" epsilon="0.06568880003" />
  </NonbondedForce>
</ForceField>
